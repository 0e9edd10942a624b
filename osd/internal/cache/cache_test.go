package cache

import (
	"fmt"
	"testing"

	"github.com/osdfs/osdfs/osd/internal/qos"
)

func TestSharesProtectAndAForgottenFlowKeepsItsOrder(t *testing.T) {
	c, a, b := New[int, int](6*EntryBytes), qos.Flow{UID: 1}, qos.Flow{UID: 2}
	put := func(flow qos.Flow, keys ...int) {
		for _, key := range keys {
			c.Put(flow, key, key, 0)
		}
	}
	holds := func(want string) {
		t.Helper()
		var keys []int
		for key := range 100 {
			if c.entries[key] != nil {
				keys = append(keys, key)
			}
		}
		if fmt.Sprint(keys) != want {
			t.Fatalf("it holds %v, want %s", keys, want)
		}
	}
	c.SetShare(a, 2*EntryBytes)
	put(a, 1, 2, 3, 4)
	put(b, 10, 11, 12, 13, 14, 15)
	holds("[3 4 12 13 14 15]")
	c.Find(a, 13) // which makes it a's, and newer than 15
	c.Find(a, 99)
	if bytes, hits, misses := c.Review(a); bytes != 3*EntryBytes || hits != 1 || misses != 1 {
		t.Errorf("got %d, %d and %d", bytes, hits, misses)
	}
	c.Forget(a)
	put(b, 20, 21, 22, 23)
	holds("[13 15 20 21 22 23]")
	put(b, 24)
	holds("[13 20 21 22 23 24]")
}
