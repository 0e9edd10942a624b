package integration

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestFilesBehaveAsOnTheHost(t *testing.T) {
	s := mounted(t)
	const compare = `
		list() { (cd "$1" && find . -mindepth 1 \( -type d -printf '%p %m %n\n' -o -printf '%p %y %m %s %n %l\n' \) | sort); }
		is "$(list .)" "$(list "$LOCAL/twin")"
		diff -r -x fifo . "$LOCAL/twin"
		is "$(TZ=UTC stat -c '%x %y' stamped)" '2001-02-03 04:05:06.123456789 +0000 2001-02-03 04:05:06.123456789 +0000'`
	s.sh(`
		head -c 9M /dev/urandom > "$LOCAL/noise"; mkdir "$LOCAL/twin"
		for d in . "$LOCAL/twin"; do (
			cd "$d"; mkdir -p a/b/c empty gone
			cp "$LOCAL/noise" a/big; seq 9999 > a/b/f; echo more >> a/b/f
			dd if="$LOCAL/noise" of=a/big bs=1000 count=70 seek=4190 conv=notrunc status=none
			truncate -s 10 a/b/f; dd of=a/b/f bs=1 seek=999999 conv=notrunc status=none <<< z
			echo old > saved; echo new > tmp; mv tmp saved; sed -i s/new/NEW/ saved
			mv a/b moved; rmdir gone; echo x > doomed; rm doomed
			ln saved hard; ln -s a/big link; mkfifo fifo; chmod 640 saved; chmod 2750 empty
			touch $'odd \n\xff name' "$(printf 'n%.0s' {1..255})" me@home.txt lone.session
			touch -d '2001-02-03 04:05:06.123456789Z' stamped
		); done` + compare)
	inode := s.sh(`stat -c %i a/big`)
	s.remount()
	s.sh(`is "$(stat -c %i a/big)"$'\n' "$1"`+compare, inode)
}

func TestRefusalsAndPartitions(t *testing.T) {
	mounted(t).sh(`
		mkdir d "$MNT/q"; touch d/f "$MNT/top"
		fails 'Directory not empty' rmdir d
		fails 'Directory not empty' rmdir "$MNT/p"
		fails 'File name too long' touch "$(printf 'n%.0s' {1..256})"
		fails 'Invalid cross-device link' ln d/f "$MNT/q/f"
		is "$(get id "$MNT")" 0/0
		is "$(get id .)" 10001/0
		has "$(get id d/f)" 10001/
		has "$(get id "$MNT/top")" 10000/
		echo moves > d/f; mv d "$MNT/q/"; holds "$MNT/q/d/f" 'moves\n'

		is "$(ls -A "$MNT" | xargs)" 'p q top'
		is "$(ls -A)" ''
		is "$(ls .osd | xargs)" 'collections functions objects query stats'
		grep -Eq '^osdfs_device_read_bytes_total [0-9]+$' .osd/stats
		exec 3< "$MNT/.osd/stats" # once, since its text changes from one lookup to the next
		is "$(stat -L -c %s /dev/fd/3)" "$(cat <&3 | wc -c)"
		fails 'File exists' mkdir .osd
		fails 'Operation not permitted' rmdir .osd
		fails 'ermi' touch .osd/new
		mkdir -p sub/.osd

		is "$(findmnt -no FSTYPE "$MNT")" fuse.osdfs
		is "$(stat -f -c %l .)" 255`)
}

func TestOpenFilesOutliveTheirNames(t *testing.T) {
	mounted(t).sh(`
		exec 5<>g; rm g; echo still >&5; sync .
		is "$(stat -L -c '%s %h' /dev/fd/5)" '6 0'
		is "$(cat /dev/fd/5)" still`)
}

func TestOwnersAndPermissions(t *testing.T) {
	needRoot(t)
	s := mounted(t, "allow_other")
	s.sh(`
		mkdir -m 1777 open; printf 'a,b\n1,2\n' > open/t; put schema auto open/t; chown 0:77 open/t; chmod 640 open/t
		stranger() { setpriv --reuid 1001 --regid 1001 --clear-groups "$@"; }
		member() { setpriv --reuid 1002 --regid 1002 --groups 77 "$@"; }
		stranger touch open/own; is "$(stat -c %u:%g open/own)" 1001:1001
		fails 'Permission denied' stranger touch here
		fails 'Permission denied' stranger cat open/t@a.session
		fails 'Permission denied' stranger touch open/t.s.session
		is "$(member cat open/t@b.session)" $'b\n2'

		member touch open/t.m.session; is "$(stat -c %u open/t.m.session)" 1002
		is "$(member cat open/t.m.session)" $'a,b\n1,2'
		fails 'Permission denied' stranger cat open/t.m.session
		chmod 600 open/t
		fails 'Permission denied' member cat open/t.m.session
		fails 'Permission denied' member cat open/t@b.session

		chmod 644 open/t; fails 'No such file' member cat open/t@nope.session
		has "$(member getfattr -n user.osd.error open/t)" nope
		fails 'No such attribute' get error open/t`)
	s.remount()
	s.sh(`is "$(stat -c '%u:%g %a' open/t)" '0:77 644'`)
}

func TestOpaqueAttributesAndPages(t *testing.T) {
	s := mounted(t)
	const check = `
		is "$(getfattr -d -e hex f | xargs)" '# file: f user.e=0x user.k=0x00ff00 user.osd.page.10001.a=0x6869'
		is "$(getfattr -e hex -n user.osd.page.1.82 f | xargs)" '# file: f user.osd.page.1.82=0x0000000000000003'
		is "$(getfattr --only-values -n user.big . | wc -c)" 65536
		holds f 012`
	s.sh(`
		printf 0123456789 > f; cat f > /dev/null
		setfattr -n user.k -v 0x00ff00 f; setfattr -n user.e f; setfattr -n user.gone -v 1 f; setfattr -x user.gone f
		setfattr -n user.big -v "$(head -c 65536 /dev/zero | tr '\0' x)" .
		put page.10001.a hi f; put page.1.82 0x0000000000000003 f
		fails 'No such attribute' setfattr -x user.gone f
		fails 'No such attribute' get rows f
		fails 'Operation not permitted' put id 1/1 f
		fails 'Operation not permitted' put page.1.2 0x0000000000000001 f
		has "$(get error f)" 'read-only'
		fails 'Invalid argument' put page.1.82 0x03 f
		fails 'Invalid argument' put page.1000A.1 x f
		fails 'not supported' put colour red f` + check)
	s.remount()
	s.sh(check)

	f, buffer := s.path("f"), make([]byte, 2)
	size, probe := unix.Getxattr(f, "user.k", nil)
	_, short := unix.Getxattr(f, "user.k", buffer)
	_, shortList := unix.Listxattr(f, buffer)
	got := fmt.Sprint(size, probe, short, shortList, unix.Setxattr(f, "user.k", nil, unix.XATTR_CREATE), unix.Setxattr(f, "user.new", nil, unix.XATTR_REPLACE))
	if want := fmt.Sprint(3, nil, unix.ERANGE, unix.ERANGE, unix.EEXIST, unix.ENODATA); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCopiesKeepModesAndSchemas(t *testing.T) {
	mounted(t).sh(`
		mkdir -m 755 d; printf 'a,b\n1,2\n' > d/t; chmod 664 d/t; put schema auto d/t; setfattr -n user.k -v v d/t; touch d/t.q.session
		mkdir untarred
		is "$( { cp -a d copied; tar --xattrs -c d | tar --xattrs -xp -C untarred; } 2>&1)" ''
		for c in copied untarred/d; do
			is "$(stat -c %a $c $c/t | xargs) $(ls $c)" '755 664 t'
			is "$(getfattr -d $c/t | tail -n +2)" "$(getfattr -d d/t | tail -n +2)"
			holds $c/t@b.session 'b\n2\n'
		done
		rm -r d copied untarred`)
}

func TestAListingMissesNothingThatStays(t *testing.T) {
	s := mounted(t)
	s.sh(`touch stays{1..3000} goes{1..500}`)
	directory, err := os.Open(s.directory)
	s.ok(err)
	defer func() { s.ok(directory.Close()) }()
	for pass := range 2 {
		names, err := directory.Readdirnames(300)
		s.ok(err)
		s.sh(`rm -f goes*; touch added$1-{1..50} would-be$1-{1..50}`, fmt.Sprint(pass))
		rest, err := directory.Readdirnames(0)
		s.ok(err)
		names = slices.DeleteFunc(append(names, rest...), func(name string) bool { return name[0] != 's' })
		if slices.Sort(names); len(names) != 3000 || len(slices.Compact(names)) != 3000 {
			t.Fatalf("listed %d of the 3000 names that stayed", len(names))
		}
		_, err = directory.Seek(0, 0)
		s.ok(err)
	}
}

func TestManyProgramsAtOnce(t *testing.T) {
	mounted(t).sh(`
		for p in {1..8}; do (for i in {1..100}; do echo x > $p.$i; echo $p >> shared; ls > /dev/null; done) & done 2> "$LOCAL/errors"; wait
		is "$(cat "$LOCAL/errors") $(ls | wc -l) $(wc -l < shared)" ' 801 800'`)
}
