package integration

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// These are faults that users of other FUSE filesystems have met. More of them
// stand with their subjects: copies, programs, attributes, space and crashes.

func TestAWriteAsksNothingElse(t *testing.T) {
	needHost(t)
	s := mounted(t)
	s.sh(`touch f; setfattr -n user.k -v 1 f`)
	s.remount()
	// The daemon reads each request, and whatever it queries, with one call.
	calls := func() int {
		n, err := strconv.Atoi(s.sh(`printf %s $(awk '/^syscr/ { print $2 }' /proc/$1/io)`, strconv.Itoa(s.daemon.Process.Pid)))
		s.ok(err)
		return n
	}
	before := calls()
	s.sh(`dd if=/dev/zero of=f bs=512 count=20000 status=none`)
	if made := calls() - before; made > 21_000 {
		t.Errorf("20,000 writes took %d requests and reads", made)
	}
}

func TestAnEditorsSave(t *testing.T) {
	mounted(t).sh(`
		echo old > f; exec 4<f 3>tmp; echo new >&3; mv tmp f; echo more >&3; exec 3>&-
		is "$(cat f - <&4 | xargs)" 'new more old'; sed -i s/new/NEW/ f; holds f 'NEW\nmore\n'`)
}

func TestSessionsHaveTrueSizesAndCanBeMapped(t *testing.T) {
	s := mounted(t)
	s.sh(`
		seq -f '%.0f,x' 2000 > t.csv; put schema auto t.csv; v=t.csv@1.session; size=$(stat -c %s $v)
		tar -cf "$LOCAL/t" $v; is "$(wc -c < <(cat $v)) $(tar -xOf "$LOCAL/t" | wc -c) $(tail -n 1 $v)" "$size $size 2000"
		cp --sparse=always $v "$LOCAL/copy"; cmp $v "$LOCAL/copy"`)
	want, err := os.ReadFile(s.local + "/copy")
	s.ok(err)
	f := s.open("t.csv@1.session", os.O_RDONLY)
	for _, kind := range []int{unix.MAP_SHARED, unix.MAP_PRIVATE} {
		memory, err := unix.Mmap(int(f.Fd()), 0, len(want), unix.PROT_READ, kind)
		s.ok(err)
		s.equal(bytes.Equal(memory, want), true)
		s.ok(unix.Munmap(memory))
	}
	hole, err := unix.Seek(int(f.Fd()), 5, unix.SEEK_HOLE)
	s.ok(errors.Join(err, f.Close()))
	s.equal(hole, len(want))
}

func TestWritersAndListersNeverCollide(t *testing.T) {
	s := mounted(t)
	var programs sync.WaitGroup
	for p := range 16 {
		programs.Go(func() {
			for i := range 300 {
				err := os.WriteFile(s.path(fmt.Sprint(p, ".", i)), []byte("x\n"), 0o644)
				if err == nil && i%30 == 0 {
					_, err = os.ReadDir(s.directory)
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	programs.Wait()
	s.sh(`set -- *; is $# 4800`)
}

func TestPausedReadersLeaveTheLogBounded(t *testing.T) {
	needHost(t)
	s := mounted(t)
	s.sh(`mkdir d; touch d/{1..5000}; seq 9999 > t; put schema auto t`)
	directory, session := s.open("d", os.O_RDONLY), s.open("t@1.session", os.O_RDONLY)
	_, err := directory.Readdirnames(1)
	_, readErr := session.Read(make([]byte, 1))
	s.ok(errors.Join(err, readErr))
	// Each of these rides in a transaction of its own: 100 MB through the log.
	for range 2500 {
		s.ok(withFile(s.path("f"), os.O_WRONLY|os.O_CREATE, func(f *os.File) error {
			_, err := f.Write(make([]byte, 16_000))
			return errors.Join(err, f.Sync(), os.Remove(f.Name()))
		}))
		if log, err := os.Stat(s.store + "/meta.db-wal"); err != nil || log.Size() > 17<<20 {
			t.Fatalf("the log has grown: %v, %v", log, err)
		}
	}
	rest, err := directory.Readdirnames(0)
	s.ok(errors.Join(err, directory.Close(), session.Close()))
	s.equal(len(rest), 4999)
}

func TestOneFileOfALargeDirectory(t *testing.T) {
	s := mounted(t)
	s.sh(`mkdir d; cd d; seq 20000 | xargs touch; echo x > 777; head -c 8M /dev/urandom > t; put schema 8,8 t`)
	s.remount()
	s.sh(`
		read_bytes() { awk '/^rchar/ { print $2 }' /proc/$1/io; }
		before=$(read_bytes $1); holds d/777 'x\n'; test $(($(read_bytes $1) - before)) -lt 150000
		is "$(ls -l d | wc -l)" 20002`, strconv.Itoa(s.daemon.Process.Pid))
	s.equal(s.counter("device_read_bytes_total"), 0)
}

func TestWritingBeyondTheEnd(t *testing.T) {
	mounted(t).sh(`
		for d in . "$LOCAL"; do seq 9999 > $d/f; truncate -s 10 $d/f; dd of=$d/f bs=1 seek=999999 conv=notrunc status=none <<< z; done
		cmp f "$LOCAL/f"; cp --sparse=always "$LOCAL/f" g; cmp g f; test "$(stat -c %b g)" -lt 2000`)
}

func TestALabelIsShownOnceAFileHasOne(t *testing.T) {
	mounted(t).sh(`
		touch a b; ls -l a b > /dev/null; setfattr -n security.selinux -v user_u:object_r:tmp_t:s0 b
		fails 'No such attribute' getfattr -n security.selinux a; has "$(ls -Z a b | xargs)" '? a user_u:object_r:tmp_t:s0 b'`)
}
