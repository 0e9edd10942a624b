package integration

import (
	"bytes"
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

const searching = `
	tag() { setfattr -n "user.$1" -v "$2" -- "${@:3}"; }
	finds() { is "$(osdfs find "${3:-.}" "$1" | sort | xargs -d '\n')" "$2"; }
	lists() { is "$(ls -A "$1" | xargs -d '\n')" "$2"; }
	id_of() { get id "$1" | cut -d/ -f2; }
`

func TestFindingFilesByTheirAttributes(t *testing.T) {
	s := mounted(t)
	const check = searching + `
		finds 'n < 10' './a ./d/b.txt'; finds "n < '2'" './d/e/b.txt'; finds 'user.n between 9.5 and 1e2' ./d/e/b.txt; finds 'n > 0' 'd/b.txt d/e/b.txt' d/
		finds "kind = 'dir'" ./d; finds 'size = 4 and user.size = 7' ./a; finds "name like '%.txt' and not n = 9" ./d/e/b.txt; finds 'mtime < 2001-01-02' ./a
		finds "odd = x'2700ff22'" ./a; finds $'odd > \'\'\'\'' ./a; finds "\"it's; --\" = '1 or 1=1'" ./a; finds "osd.page.10001.a = 'raw'" ./a
		finds 'never is not null' ''; finds 'n > 0' "$MNT/p/a $MNT/p/d/b.txt $MNT/p/d/e/b.txt $MNT/q/c $MNT/top" "$MNT"
		is "$(osdfs find . 'uid >= 0' --count)" 5; cmp <(osdfs find d 'n = 9' -0) <(printf 'd/b.txt\0')
		is "$(osdfs find . 'n = 2' --show n,odd,size,never --json)" "{\"path\":\"./a\",\"id\":\"$(get id a)\",\"attributes\":{\"n\":\"2\",\"never\":null,\"odd\":\"0x2700ff22\",\"size\":\"4\"}}"
		is "$(osdfs find d 'n = 9' --show n,name)" $'d/b.txt\t9\tb.txt'

		q='.osd/query/n>0'; marked=b~$(id_of d/e/b.txt).txt; lists "$q" "a b.txt $marked"; lists "$MNT/$q" top
		is "$(cd /; cat "$MNT/p/$q"/{a,b.txt,$marked} "$(readlink "$MNT/p/$q/a")" | xargs)" 'one two three one'
		is "$(cd "$q"; pwd -P; cat a; stat -c %F a)" "$MNT/p/$q"$'\none\nsymbolic link'
		lists ".osd/query/path like '%2Fusr%2F%'" a; test ! -e '.osd/query/n>2/a'; lists .osd 'collections functions objects query stats'
		cmp a .osd/objects/$(id_of a); test a -ef .osd/objects/$(id_of a); lists .osd/objects/$(id_of d)/ 'b.txt e'; is "$(ls .osd/objects | wc -l)" 5
		# Another set of mounts may have ours anywhere.
		is "$(unshare -m readlink "$q/b.txt")" ../../../d/b.txt`
	needRoot(t)
	s.sh(searching + `
		mkdir -p d/e "$MNT/q"; echo one > a; echo two > d/b.txt; echo three > d/e/b.txt; touch "$MNT/q/c" "$MNT/top"; touch -d 2001-01-01 a
		tag n 2 a "$MNT/q/c" "$MNT/top"; tag n 9 d/b.txt; tag n 10 d/e/b.txt; tag kind dir d; tag size 7 a; tag odd 0x2700ff22 a; tag path /usr/bin a
		tag "it's; --" '1 or 1=1' a; put page.10001.a raw a` + check)
	s.unmount()
	s.mount("ro")
	s.sh(check)
}

func TestAResultFollowsEveryChange(t *testing.T) {
	mounted(t).sh(searching + `
		q=.osd/query/k=1; mkdir d; touch f; lists $q ''; test ! -e $q/f
		tag k 1 f; lists $q f; test -e $q/f
		mv f d/g; lists $q g; mv d e; is "$(readlink $q/g)" "$MNT/p/e/g"
		tag k 2 e/g; lists $q ''; test ! -e $q/g
		tag k 1 e/g; mkdir "$MNT/other"; mv e/g "$MNT/other"; lists $q ''; lists "$MNT/other/$q" g

		# Names that could pass for ours, and one that leaves no room for a mark.
		long=$(printf 'n%.0s' {1..251}).txt; touch e/.osd 'x~10001.y' $long e/$long; tag k 1 e/.osd 'x~10001.y' $long e/$long
		is "$(for f in $q/* $q/.osd~*; do realpath --relative-to . "$f"; done | sort | xargs)" "e/.osd e/$long $long x~10001.y"
		ln $long linked; is "$(ls -A $q | wc -l)" 4; finds "name = 'linked'" ./linked`)
}

func TestALongListOfMatches(t *testing.T) {
	s := mounted(t)
	s.sh(searching + `
		mkdir a b; (cd a; seq 17000 | xargs touch); (cd b; seq 17000 | xargs touch)
		is "$(ls -f .osd/query/size=0 | sort -u | wc -l) $(osdfs find . "name like '1%'" | sort -u | wc -l)" '34004 16224'
		is "$(osdfs find . "name in ($(seq -s, -f "'%g'" 5000))" --count)" 10000`)
}

func TestCollections(t *testing.T) {
	s := mounted(t)
	s.sh(searching + `
		c=.osd/collections; mkdir d $c/one $c/two; echo a > a; echo b > d/b; echo other > d/a; ln -s d/b link; tag k 1 d/a
		ln -s "$PWD/a" $c/one; ln -s ../../../link $c/one/b; ln -s d/a $c/one/whatever; ln -s d $c/two
		lists $c 'one two'; lists $c/one "a a~$(id_of d/a) b"; is "$(cat $c/one/* | xargs)" 'a other b'
		put collections 'two, one' a; is "$(get collections a)" one,two; lists $c/two 'a d'
		rm $c/one/a; is "$(get collections a)" two; holds a 'a\n'; lists $c/one "a~$(id_of d/a) b"
		mv d/b d/renamed; mv $c/one/renamed $c/two; mv $c/two $c/second; is "$(get collections d/renamed)" second
		mkdir $c/three; ln -s .osd/query/k=1/* $c/three; cp -P $c/second/renamed $c/three; chmod 750 $c/three; tag note mine $c/three`)
	s.remount()
	s.sh(searching + `
		c=.osd/collections; lists $c/three 'a renamed'; is "$(stat -c %a $c/three) $(getfattr --only-values -n user.note $c/three)" '750 mine'
		before=$(stat -c %z a); put members.user.version 7 $c/second; put members.osd.page.10001.1 x $c/second
		finds "version = 7 and osd.page.10001.1 = 'x'" './a ./d ./d/renamed'; test "$(stat -c %z a)" != "$before"
		lists "$c/three/.osd/query/version=7" renamed; holds "$c/three/.osd/query/version=7/renamed" 'b\n'; finds 'version = 7' "$MNT/p/d/renamed" $c/three
		setfattr -x user.osd.members.version $c/three; finds 'version = 7' './a ./d'
		is "$(get pages a)" '0 INCITS T10 User Object Directory
1 INCITS T10 User Object Information
2 INCITS T10 User Object Quotas
3 INCITS T10 User Object Timestamps
4 INCITS T10 Collections
10000 osdfs Named Attributes
10001 unidentified attributes page'
		has "$(get pages $c/one)" '60000001 INCITS T10 Collection Information'; has "$(osdfs info a)" second

		rm d/renamed; lists $c/three a; fails 'not empty' rmdir $c/three; rm -r $c/three; holds d/a 'other\n'
		setfattr -x user.osd.collections a; lists $c/second d; is "$(get collections a)" ''
		mkdir "$MNT/q" "$MNT/q/$c/c" "$MNT/$c/top"; touch "$MNT/q/f" "$MNT/f"; put collections c "$MNT/q/f"; ln -s "$MNT/f" "$MNT/$c/top"; lists "$MNT/$c/top" f
		rm -r "$MNT/q"`)
}

func TestLinksOfOneNameSurviveTheUsualTools(t *testing.T) {
	s := mounted(t)
	s.sh(searching + `
		c=.osd/collections; mkdir $c/x $c/y $c/one; for n in {1..20}; do mkdir $n; echo $n > $n/f; done; tag t 1 */f; tag osd.collections x */f
		cp -rP $c/x/. $c/y; cp -r $c/x $c/z; cp -a $c/x $c/a; cp -r .osd/query/t=1 $c/q; rsync -a $c/x/ $c/r

		ln -s "$PWD/2/f" $c/one; ln -sf "$PWD/2/f" $c/one; lists $c/one f
		put collections x,y,z,a,q,r,one 1/f; holds $c/one/f '2\n'
		ln -sf "$PWD/3/f" $c/one; lists $c/one "f f~$(id_of 1/f)"; holds $c/one/f '3\n'
		fails 'not permitted' mv $c/one/f $c/one/g; mv $c/one/f~* $c/one/f; lists $c/one f; holds $c/one/f '1\n'
		ln -s "$MNT" "$LOCAL/shortcut"; ln -s "$LOCAL/shortcut/p/4" $c/one; lists $c/one '4 f'

		long=$(printf 'é%.0s' {1..127}); touch 1/$long 2/$long 1940.txt 2025.txt; ls .osd/query/size=0 | iconv -f utf-8 -t utf-8
		lists ".osd/query/name like '%2525.txt'" 2025.txt; lists ".osd/query/name like '%40.txt'" 1940.txt
		tag p '%2F' 5; lists ".osd/query/p='%252F'" 5; tag v 0x350a 6; finds v=5 ./6`)
	s.remount()
	s.sh(`for copy in y z a q r; do diff -r .osd/collections/x .osd/collections/$copy >&2; done; is "$(cat .osd/collections/x/* | sort -n)" "$(seq 20)"`)
}

func TestBadRequestsOfAttributesChangeNothing(t *testing.T) {
	mounted(t).sh(searching + `
		c=.osd/collections; mkdir $c/c "$MNT/q"; touch f g "$MNT/q/far"; mkfifo fifo; put collections c f
		refused() { fails "$3" "${@:4}"; has "$(get error "$1")" "$2"; }
		refused f 'no collection "nope"' 'Invalid argument' put collections nope f
		refused f 'read-only' 'not permitted' put page.1.2 0x0000000000000001 f
		refused f 'read-only' 'not permitted' put pages x f
		refused f 'is 8 bytes' 'Invalid argument' put page.4.2 0x01 f
		refused f 'is set on a collection' 'Invalid argument' put members.k 1 f
		refused $c/c 'one file at a time' 'not permitted' put members.user.osd.schema auto $c/c
		refused $c/c 'only links' 'not permitted' touch $c/c/new
		refused $c/c 'belongs to the filesystem' 'not permitted' mv g $c/c/
		refused $c/c 'is no file under' 'No such file' ln -s /etc/passwd $c/c
		refused $c/c 'within its own' 'cross-device' ln -s "$MNT/q/far" $c/c
		refused $c/c 'only a file or a directory' 'Invalid argument' ln -s fifo $c/c
		ln -s loop loop; refused $c/c 'is no file under' 'No such file' ln -s loop $c/c
		refused $c 'no comma' 'Invalid argument' mkdir $c/a,b
		refused . 'column 4: expected a name or a value' 'Invalid argument' ls '.osd/query/k >'
		refused .osd/query 'text goes in single quotes' 'Invalid argument' ls .osd/query/colour=red
		fails 'no number' osdfs find . "size > 'big'"; fails 'takes a date' osdfs find . "mtime > 'today'"; fails 'column 3' osdfs find . 'k 1'
		fails 'only application pages' osdfs find . 'osd.rows > 1'; fails 'no directory or collection of a mounted store' osdfs find "$LOCAL" k=1
		fails 'not permitted' rm '.osd/query/size=0/f'; fails 'not permitted' rm .osd/objects/$(id_of f); fails 'not permitted' mkdir .osd/x
		lists $c c; lists $c/c f; lists . 'f fifo g loop'`)
}

func TestASearchShowsOnlyWhatTheCallerCouldFind(t *testing.T) {
	needRoot(t)
	mounted(t, "allow_other").sh(users + searching + `
		c=.osd/collections; mkdir -m 700 closed; mkdir -m 711 unlisted; mkdir granted $c/all; chmod 750 granted; chgrp 77 granted
		all='open secret byacl closed/a unlisted/b granted/c'; touch $all; chmod 600 secret byacl; setfacl -m u:1001:r byacl
		tag k 1 $all; for f in $all; do put collections all $f; done
		setfattr -n trusted.t -v 1 open; finds trusted.t=1 ./open; is "$(stranger osdfs find . trusted.t=1)" ''
		for directory in .osd/query/k=1 $c/all $c/all/.osd/query/k=1; do
			lists $directory 'a b byacl c open secret'; stat $directory/secret > /dev/null
			is "$(stranger ls $directory | xargs) / $(member ls $directory | xargs)" 'byacl open / c open'; fails 'No such file' stranger stat $directory/secret
		done
		is "$(stranger osdfs find . k=1 | sort | xargs)" './byacl ./open'; cat .osd/objects/$(id_of closed/a)
		fails 'No such file' stranger cat .osd/objects/$(id_of closed/a); stranger cat .osd/objects/$(id_of open)

		fails 'Permission denied' stranger mkdir $c/mine; setfacl -m u:1001:rwx .; stranger mkdir $c/mine; stranger touch own
		fails 'Permission denied' stranger ln -s open $c/mine; fails 'No such file' stranger ln -s closed/a $c/mine; stranger ln -s own $c/mine
		fails 'Permission denied' stranger setfattr -n user.osd.collections -v all own
		fails 'Permission denied' stranger setfattr -n user.osd.page.4.7 -v 0x$(printf %016x 0x$(id_of $c/all)) own
		stranger setfattr -n user.osd.members.v -v 1 $c/mine; ln -s open $c/mine
		fails 'Permission denied' stranger setfattr -n user.osd.members.v -v 2 $c/mine; finds 'v is not null and v = 1' ./own

		chmod 666 open; fails 'Permission denied' stranger setfattr -x user.osd.collections open; fails 'Permission denied' stranger setfattr -x user.osd.page.4.1 open
		mkdir -m 1777 $c/sticky; ln -s open $c/sticky; stranger ln -s own $c/sticky; stranger rm $c/sticky/own
		fails 'not permitted' stranger rm -f $c/sticky/open; fails 'not permitted' stranger setfattr -n user.osd.collections -v all,mine open
		chown 1001 unlisted/b; fails 'Permission denied' stranger setfattr -n user.osd.collections -v all,mine unlisted/b
		chmod 711 $c/all; fails 'Permission denied' stranger ls $c/all/.osd/query/k=1
		fails 'not permitted' stranger setfattr -n user.osd.page.2.1 -v 0x00000000000000ff own`)
}

// Any user can send these to a directory.
func TestMalformedQuestionsAreRefused(t *testing.T) {
	s := mounted(t)
	const size = 16000
	const ask, answer = 1<<30 | size<<16 | 'o'<<8 | 0xE1, 2<<30 | size<<16 | 'o'<<8 | 0xE2
	directory, buffer := s.open(".", os.O_RDONLY), bytes.Repeat([]byte{0xFF}, size)
	call := func(command uintptr) unix.Errno {
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, directory.Fd(), command, uintptr(unsafe.Pointer(&buffer[0])))
		return errno
	}
	for range 17 {
		s.equal(call(ask), unix.Errno(0))
	}
	s.equal([]unix.Errno{call(ask), call(ask + 9), call(answer)}, []unix.Errno{unix.E2BIG, unix.ENOTTY, 0})
	s.equal(bytes.Contains(buffer, []byte("the question is malformed")), true)
	s.ok(directory.Close())
}
