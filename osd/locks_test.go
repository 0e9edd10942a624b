package osd

import (
	"math/rand/v2"
	"testing"
)

func TestLocksEqualAModelByTheByte(t *testing.T) {
	const owners, bytes = 3, 12
	s, rng := &Store{}, rand.New(rand.NewPCG(1, 2))
	var model [owners][bytes]LockType
	for range 20_000 {
		l := Lock{Owner: rng.Uint64N(owners), Type: LockType(rng.IntN(3)), First: rng.Uint64N(bytes)}
		l.Last, l.Client = l.First+rng.Uint64N(bytes-l.First), l.Owner%2
		conflicts := false
		for other := range uint64(owners) {
			for _, held := range model[other][l.First : l.Last+1] {
				conflicts = conflicts || other != l.Owner && min(held, l.Type) != Unlocked && max(held, l.Type) == WriteLock
			}
		}
		for at := l.First; at <= l.Last && !conflicts; at++ {
			model[l.Owner][at] = l.Type
		}
		got, err := s.SetLock(Root, l)
		if err != nil || (got.Conflict != nil) != conflicts || got.Holds != (model[l.Owner] != [bytes]LockType{}) || len(s.locks.files[Root]) > owners*bytes {
			t.Fatalf("%+v gave %+v and %v beside %v", l, got, err, model)
		}
		if rng.IntN(100) == 0 {
			s.DropLocks(1)
			model[1] = [bytes]LockType{}
		}
	}
}
