package integration

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// onHosts runs a test with the store on 64 MiB of ext4, and of tmpfs, at $LOCAL/host.
func onHosts(t *testing.T, test func(s *sandbox)) {
	needRoot(t)
	for _, kind := range []string{"ext4", "tmpfs"} {
		t.Run(kind, func(t *testing.T) {
			s := newSandbox(t)
			if s.store = s.local + "/host/store"; kind == "ext4" {
				newDisk(s, "host", "72M")
			} else {
				s.sh(`mkdir host; mount -t tmpfs -o size=64m none host`)
				t.Cleanup(func() { _ = unix.Unmount(s.local+"/host", unix.MNT_DETACH) })
			}
			test(s.start(""))
		})
	}
}

const fillHost = `
	fill() { for size in 1M 4K; do dd if=/dev/zero of="$LOCAL/host/filler" bs=$size oflag=append conv=notrunc 2> /dev/null || true; sync -f "$LOCAL/host"; done; }
`

func (s *sandbox) awaitHostBytes(most int64) {
	s.t.Helper()
	s.await("the host to get its space back", func() bool { return s.hostBytes() <= most })
}

func TestFillingTheHost(t *testing.T) {
	onHosts(t, func(s *sandbox) {
		s.sh(`
			head -c 70M /dev/urandom > "$LOCAL/noise"
			fails 'No space left' dd if="$LOCAL/noise" of=big bs=1M conv=fsync; sync big; test "$(stat -c %s big)" -gt 35000000`)
		s.remount()
		s.sh(`cmp -n "$(stat -c %s big)" big "$LOCAL/noise"; rm big; echo ok > f; sync f; holds f 'ok\n'`)
		s.awaitHostBytes(4 << 20)

		// Small files are kept with the metadata, which has to stop and shrink as well.
		s.sh(`
			mkdir d; fails 'No space left' split -a 4 -b 12000 "$LOCAL/noise" d/; sync d
			cat d/* > "$LOCAL/kept"; cmp -n "$(stat -c %s "$LOCAL/kept")" "$LOCAL/kept" "$LOCAL/noise"; test "$(ls d | wc -l)" -gt 2000
			rm -r d; head -c 30M "$LOCAL/noise" > big; rm big`)
		s.awaitHostBytes(4 << 20)
	})
}

func TestAHostThatSomethingElseFills(t *testing.T) {
	onHosts(t, func(s *sandbox) {
		s.sh(fillHost + `
			head -c 14M /dev/urandom > "$LOCAL/noise"; mkdir d; touch d/{1..2000}; cp "$LOCAL/noise" old; sync old
			head -c 3M "$LOCAL/noise" > accepted; fill; sync accepted
			fill; fails 'No space left' dd if=/dev/zero of=accepted bs=1M count=9 oflag=append conv=notrunc; fails 'No space left' split -a 4 -b 9000 "$LOCAL/noise" d/new
			rm -r d; sync .; fill`)
		s.unmount()
		s.directory = s.local
		s.sh(fillHost + `fill`)
		s.mount()
		s.sh(`cd "$MNT/p"; size=$(stat -c %s accepted); test $size -ge $((3 << 20))
			cmp accepted <(head -c 3M "$LOCAL/noise"; head -c $((size - (3 << 20))) /dev/zero) # and what dd got in before it was refused
			rm old; sync .; echo ok > new; sync new; is "$(ls | xargs)" 'accepted new'; rm "$LOCAL/host/filler"`)
	})
}

func TestAFullDevice(t *testing.T) {
	s := newSandbox(t).start("--size 64M")
	s.sh(`
		head -c 40M /dev/urandom | tee "$LOCAL/t" > t
		fails 'No space left' put schema 8,8 t; cmp t "$LOCAL/t"; fails 'No such attribute' get schema t
		: > t; put schema 8,8 t; fallocate -l 18M filler; cat "$LOCAL/t" >> t`)
	s.expected = "a table stays unplaced for now.* path=.*/p/t\".*no space left"
	s.sh(`cmp t "$LOCAL/t"; cmp t@all.session "$LOCAL/t"; cp t@01.session "$LOCAL/column"; is "$(stat -c %s "$LOCAL/column")" $((20 << 20))`)
	s.equal(s.counter("unplaced_tables"), 1)
	s.sh(`rm filler; truncate -s 20M t`)
	s.awaitPlacement()
	s.sh(`cmp t@01.session <(head -c 10M "$LOCAL/column"); rm t`)

	// A part of an extent is freed by a copy of the rest, for which there is always room.
	s.sh(`
		fails 'No space left' dd if=/dev/urandom of=f bs=64K; for i in {0..13}; do fallocate -p -o $((4 * i))M -l 1M f; done; before=$(cksum < f)
		head -c 12M /dev/zero > g; is "$(cksum < f)" "$before"; rm f g
		fio --output="$LOCAL/report" --aux-path="$LOCAL" --name=o --size=44m --rw=randwrite --bs=64k --loops=4 --verify=crc32c
		fails 'No space left' dd if=/dev/zero of=g bs=4K; truncate -s 8M mapped`)
	f := s.open("mapped", os.O_RDWR)
	memory := s.mapShared(f, 8<<20)
	for i := range memory {
		memory[i] = 1
	}
	s.fails(f.Close(), unix.ENOSPC)
	s.ok(errors.Join(unix.Munmap(memory), os.Remove(f.Name())))
}

func TestFragmentsAreMergedUnasked(t *testing.T) {
	needHost(t)
	s := mounted(t)
	s.sh(`
		head -c 32M /dev/urandom > f; fio --output="$LOCAL/report" --name=o --filename=f --size=32m --rw=randwrite --bs=4k --fsync=8 --loops=2
		dd if=/dev/urandom of=log bs=1000 count=3000 oflag=dsync status=none
		for round in 1 2; do for i in {0..99}; do dd if=/dev/urandom of=sparse bs=$((8192 / round)) seek=$((i * 128 * round)) count=1 conv=notrunc status=none; done; done
		cksum f log sparse > "$LOCAL/sums"`)
	s.remount()
	s.await("compaction", func() bool { return s.counter("fragmented_files") == 0 })
	s.awaitHostBytes(43 << 20)
	s.remount()
	s.sh(`
		is "$(cksum f log sparse)" "$(cat "$LOCAL/sums")"; is "$(stat -c %b sparse)" 1600
		spans() { sqlite3 -readonly "$STORE/meta.db" "select count(*) from spans where object = $(stat -c %i $1)"; }
		test "$(spans f)" -lt 400; test "$(spans log)" -lt 30`)
}
