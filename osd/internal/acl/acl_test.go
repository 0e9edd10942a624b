package acl

import (
	"slices"
	"testing"
)

func TestOnlyValidListsParse(t *testing.T) {
	owner, user, group, mask, others := entry{ownerTag, 6, noID}, entry{userTag, 4, 7}, entry{owningGroupTag, 0, noID}, entry{maskTag, 4, noID}, entry{othersTag, 0, noID}
	valid := List{owner, user, user, group, mask, others}
	if parsed, err := Parse(valid.Bytes()); err != nil || !slices.Equal(parsed, valid) || parsed.Mode() != 0o640 {
		t.Errorf("got %v, %v", parsed, err)
	}
	for _, value := range [][]byte{
		nil, valid.Bytes()[:10], append([]byte{1}, valid.Bytes()[1:]...), List{}.Bytes(), List{owner, user, group, others}.Bytes(),
		List{group, owner, others}.Bytes(), List{owner, owner, group, others}.Bytes(), List{owner, group, {3, 0, 0}, others}.Bytes(),
		List{owner, group, {othersTag, 8, noID}}.Bytes(),
	} {
		if _, err := Parse(value); err == nil {
			t.Errorf("%x passed", value)
		}
	}
}

func TestPermits(t *testing.T) {
	list := List{{ownerTag, 2, noID}, {userTag, 0, 2}, {userTag, 6, 3}, {owningGroupTag, 0, noID}, {groupTag, 4, 20}, {maskTag, 4, noID}, {othersTag, 6, noID}}
	for _, c := range []struct {
		uid     uint32
		groups  []uint32
		granted uint16
	}{{1, []uint32{20}, 2}, {2, []uint32{20}, 0}, {3, nil, 4}, {4, []uint32{10}, 0}, {4, []uint32{10, 20}, 4}, {4, nil, 6}} {
		for _, wanted := range []uint16{2, 4, 6} {
			if got := list.Permits(wanted, 1, 10, c.uid, func(gid uint32) bool { return slices.Contains(c.groups, gid) }); got != (c.granted&wanted == wanted) {
				t.Errorf("%+v wanting %d: %v", c, wanted, got)
			}
		}
	}
}
