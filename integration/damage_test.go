package integration

import (
	"bytes"
	"os"
	"testing"
)

// exits runs a command that must end with a code, and keeps what it said.
const exits = `
	exits() { local code=0; said=$("${@:2}" 2>&1) || code=$?; is "$code" "$1" || { echo "$said" >&2; return 1; }; }
`

// damage changes the place in a file of the store where some bytes are.
func (s *sandbox) damage(file string, at []byte, change func(from []byte)) {
	s.t.Helper()
	content, err := os.ReadFile(s.store + "/" + file)
	s.ok(err)
	s.equal(bytes.Count(content, at), 1)
	before, _, _ := bytes.Cut(content, at)
	change(content[len(before):])
	s.ok(os.WriteFile(s.store+"/"+file, content, 0))
}

func (s *sandbox) localBytes(name string, offset, length int) []byte {
	s.t.Helper()
	content, err := os.ReadFile(s.local + "/" + name)
	s.ok(err)
	return content[offset:][:length]
}

func flipBit(from []byte) { from[0] ^= 0x10 }

func TestDamagedBlocks(t *testing.T) {
	needHost(t)
	s := mounted(t)
	s.sh(`
		cd "$LOCAL"; head -c 6M /dev/urandom > f; head -c 4M /dev/urandom > t; head -c 900 /dev/urandom > small; cd "$HERE"
		mkdir d; cp "$LOCAL/f" $'d/odd\e name'; ln d/odd* link; cp "$LOCAL"/{t,small} .; put schema 8,8 t; cp t@10.session "$LOCAL/first"`)
	s.unmount()
	s.damage("data.img", s.localBytes("f", 5<<20, 16), func(from []byte) { copy(from, "overwritten") })
	s.damage("data.img", s.localBytes("t", 1<<20+8, 8), flipBit)
	s.damage("meta.db", s.localBytes("small", 100, 16), flipBit)
	s.directory = s.local
	s.sh(exits + `
		exits 4 osdfs fsck "$STORE"
		has "$said" 'damaged: /p/d/odd\x1b name: bytes 5242880-5246975 cannot be read'; has "$said" 'damaged: /p/link: bytes 5242880-'
		has "$said" 'damaged: /p/t: bytes 1048576-1114111 cannot'; has "$said" 'damaged: /p/small: bytes 0-899 cannot'`)

	s.mount()
	s.expected = `met damage.* path="` + s.mountPoint + `/p/(t|small|link|d/odd\\x1b name)"`
	s.sh(`
		cd "$MNT/p"; broken() { fails 'Input/output error' dd of=/dev/null "$@"; }
		broken if=link; broken if=link bs=4K skip=1280 count=1; broken if=small; broken if=t; broken if=t@01.session
		cmp -n 5M link "$LOCAL/f"; cmp -i 5246976 link "$LOCAL/f"; cmp -n 1M t "$LOCAL/t"; cmp -i 1114112 t "$LOCAL/t"
		cmp t@10.session "$LOCAL/first"`)
	s.unmount()

	s.sh(exits + `
		exits 4 osdfs fsck "$STORE" --repair
		has "$said" 'repaired: /p/t: bytes 1048576-1114111 had a flipped bit'; has "$said" 'repaired: /p/small: '; has "$said" 'damaged: /p/link: '
		exits 4 osdfs fsck "$STORE" --json; has "$said" '"problem":"bytes 5242880-5246975 cannot be read","repaired":false}]'`)
	s.mount()
	s.sh(`
		cd "$MNT/p"; cmp t "$LOCAL/t"; cmp small "$LOCAL/small"
		dd if="$LOCAL/f" of=link bs=4K skip=1280 seek=1280 count=1 conv=notrunc status=none; cmp link "$LOCAL/f"`)
}

func TestFsckCodesAndRepairs(t *testing.T) {
	s := newSandbox(t)
	s.sh(exits + `
		exits 8 osdfs fsck "$STORE"; has "$said" 'no osdfs store'; exits 8 osdfs fsck; exits 8 osdfs fsck "$STORE" --mend
		osdfs format "$STORE"; osdfs mount "$STORE" "$MNT"; mkdir -p "$MNT/p/d"; head -c 9M /dev/urandom > f; cp f "$MNT/p/d"; setfattr -n user.k -v "$(printf %72s valuable)" "$MNT/p/d/f"
		exits 8 osdfs fsck "$STORE"; has "$said" 'unmount it first'; osdfs umount "$MNT"
		exits 0 osdfs fsck "$STORE" --repair; is "$said" "$STORE: clean"
		has "$(script -qec 'osdfs fsck "$STORE"' /dev/null)" checking
		mv "$STORE/data.img" .; exits 8 osdfs fsck "$STORE"; has "$said" 'is missing'; mv data.img "$STORE"`)
	s.damage("meta.db", []byte("valuable"), flipBit) // past the 64 bytes that the index has too
	s.damage("meta.db", []byte("CREATE TABLE spans"), flipBit)
	s.sh(exits + `
		printf x | dd of="$STORE/data.img" bs=1 seek=20 conv=notrunc status=none
		fails 'fsck --repair' osdfs mount "$STORE" "$MNT"
		exits 4 osdfs fsck "$STORE"; exits 1 osdfs fsck "$STORE" --repair; exits 0 osdfs fsck "$STORE"; test -s "$STORE/meta.db.damaged"
		osdfs mount "$STORE" "$MNT"; cmp f "$MNT/p/d/f"; is "$(getfattr --absolute-names --only-values -n user.k "$MNT/p/d/f")" "$(printf %72s valuable)"; osdfs umount "$MNT"

		sqlite3 "$STORE/meta.db" "delete from entries where name = cast('d' as blob); delete from free; update extents set refs = 5"
		exits 4 osdfs fsck "$STORE"; exits 1 osdfs fsck "$STORE" --repair; has "$said" 'repaired: /p/lost+found/'
		osdfs mount "$STORE" "$MNT"; cmp f "$MNT"/p/lost+found/*/f; cp f "$MNT/p/g"; osdfs umount "$MNT"; exits 0 osdfs fsck "$STORE"

		truncate -s -1M "$STORE/data.img"; exits 4 osdfs fsck "$STORE" --repair; has "$said" 'damaged: /p/g: bytes '
		osdfs mount "$STORE" "$MNT"; rm "$MNT/p/g"; osdfs umount "$MNT"; exits 0 osdfs fsck "$STORE"`)
}
