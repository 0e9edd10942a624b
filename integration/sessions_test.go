package integration

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

const sales = `printf 'id,region,"unit price",a/b\n1,north,"2,50",x\n2,south,3,y\n' > t.csv; put schema auto t.csv; `

func TestSessionsByName(t *testing.T) {
	mounted(t).sh(sales + `
		is "$(get rows t.csv) $(get layout t.csv)" '2 csm'
		is "$(get columns t.csv)" $'id\nregion\nunit price\na/b'
		is "$(stat -c '%s %F' t.csv@0101.session)" '27 regular file'
		holds t.csv@0101.session 'region,a/b\nnorth,x\nsouth,y\n'
		holds t.csv@1.session 'id\n1\n2\n'
		holds 't.csv@a%2Fb,UNIT PRICE.session' 'a/b,"unit price"\nx,"2,50"\ny,3\n'
		cmp t.csv t.csv@all.session
		is "$(tail -n 1 t.csv@region.session) $(ls -A) $(getfattr -d -m - t.csv@1.session)" 'south t.csv '
		cp t.csv@id.session copy; cmp copy t.csv@id.session

		fails 'Operation not permitted' tee -a t.csv@id.session < /dev/null
		fails 'Operation not permitted' truncate -s 0 t.csv@id.session
		fails 'Operation not permitted' rm t.csv@id.session
		fails 'Operation not permitted' mv t.csv@id.session elsewhere
		fails 'Operation not permitted' put fields 1 t.csv@id.session

		mv copy t.csv@region.session; holds t.csv@region.session 'id\n1\n2\n'
		rm t.csv@region.session; holds t.csv@region.session 'region\nnorth\nsouth\n'
		printf 'x,y\n8,9\n' > t.csv@old; put schema auto t.csv@old; holds t.csv@old@y.session 'y\n9\n'

		{ seq -s, -f 'column_%g' 90; seq -s, 90; } > wide; put schema auto wide
		is "$(tail -n 1 "wide@$(seq -s, -f 'column_%g' 90 -1 1).session")" "$(seq -s, 90 -1 1)"`)
}

func TestBadInputIsExplained(t *testing.T) {
	mounted(t).sh(sales + `
		before=$(get schema t.csv; cksum t.csv)
		refused() { fails "$2" "${@:3}"; has "$(get error t.csv)" "$1"; }
		refused 'line 1, column 4: expected a type' 'Invalid argument' put schema id:integer t.csv
		refused 'line 1, column 1' 'Invalid argument' setfattr -n user.osd.schema t.csv
		refused 'line 2, column 2: "north" does not fit' 'Invalid argument' put schema 'csv id:int64,region:date' t.csv
		refused 'the bitmap has 5 bits, but the table has 4 fields' 'No such file' cat t.csv@00001.session
		refused 'no field is named "nope"' 'No such file' stat t.csv@id,nope.session
		refused 'no session of that name is open' 'No such file' cat t.csv.q.session
		refused 'is no layout' 'Invalid argument' put layout heap t.csv
		touch t.csv.q.session
		refused 'no field is named "nope"' 'Invalid argument' put fields nope t.csv.q.session
		has "$(get error t.csv.q.session)" nope
		is "$(get schema t.csv; cksum t.csv)" "$before"

		printf '3,"east\n4,west\n' >> t.csv
		refused 'line 4, column 2: a quote opens here' 'Bad message' cat t.csv@id.session
		echo '",5,z' >> t.csv; holds t.csv@id.session 'id\n1\n2\n3\n'
		put fields region t.csv.q.session; printf 'id,x\n1,2\n' > t.csv
		refused 'no longer suits' 'Bad message' cat t.csv.q.session
		rm t.csv.q.session

		setfattr -x user.osd.schema t.csv
		refused 'it has no schema' 'No such file' cat t.csv@id.session`)
}

func TestNamedSessions(t *testing.T) {
	s := mounted(t)
	s.sh(sales + `
		touch t.csv.session t.csv.q.session
		cmp t.csv t.csv.session
		put fields 1010 t.csv.q.session
		is "$(get fields t.csv.q.session) $(stat -c %s t.csv.q.session)" '1010 29'
		put fields region,id t.csv.q.session; touch t.csv.q.session
		is "$(get sessions t.csv | xargs) / $(ls -A)" 't.csv.session t.csv.q.session / t.csv'
		fails 'Operation not permitted' tee t.csv.q.session < /dev/null
		mkdir d; mv t.csv d/u.csv; echo 3,east,1,z >> d/u.csv`)
	s.remount()
	s.sh(`
		cd d; holds u.csv.q.session 'region,id\nnorth,1\nsouth,2\neast,3\n'
		rm u.csv.session; test ! -e u.csv.session
		cp u.csv keep; rm u.csv; mv keep u.csv; put schema auto u.csv
		test ! -e u.csv.q.session`)
}

func TestRealFilesWithSessionNamesLoseNothing(t *testing.T) {
	s := mounted(t)
	const check = `
		for n in copied redirected appended written renamed linked replaced untarred; do holds t.csv.$n.session 'mine\n'; done
		holds t.csv.truncated.session '\0\0'; holds t.csv.emptied.session ''
		is "$(ls | wc -l) $(get sessions t.csv)" '12 '`
	s.sh(sales + `
		echo mine > real; cp real t.csv.copied.session; cat real > t.csv.redirected.session
		touch t.csv.appended.session; cat t.csv.appended.session > /dev/null; cat real >> t.csv.appended.session
		cat real 1<> t.csv.written.session
		cp real r; mv r t.csv.renamed.session; ln real t.csv.linked.session
		touch t.csv.replaced.session; put fields 1 t.csv.replaced.session; cp real r; mv r t.csv.replaced.session
		tar -c --transform s/real/t.csv.untarred.session/ real | tar -x
		touch t.csv.truncated.session; truncate -s 2 t.csv.truncated.session; : > t.csv.emptied.session` + check)
	s.remount()
	s.sh(check)
}

func TestAnOpenSessionKeepsItsBytes(t *testing.T) {
	mounted(t).sh(`
		seq -f '%g,x' 50000 > t; put schema auto t; touch t.session; put fields 1 t.session
		exec 3< t@1.session 4< t.session 5< t@1.session
		echo 0,y >> t
		cmp t@1.session <(seq 50000; echo 0); cmp t.session t@1.session
		cmp - <(seq 50000) <&3
		echo 7,z > t; holds t@1.session '7\n'
		cmp - <(seq 50000) <&4
		rm t; sync .; sleep 1.5
		is "$(stat -L -c %s /dev/fd/5)" "$(seq 50000 | wc -c)"
		cmp - <(seq 50000) <&5`)
}

func TestSessionsAreWholeWhileRowsPourIn(t *testing.T) {
	mounted(t).sh(`
		seq -f '%g,x' 2 > t; put schema auto t
		for ((i = 3; i <= 4000; i++)); do echo $i,x; done >> t &
		for i in {1..60}; do
			cat t@1.session > "$LOCAL/seen"; rows=$(wc -l < "$LOCAL/seen")
			# The kernel splits a write that crosses a page, so a last line may be on its way.
			cmp -n "$(wc -c < "$LOCAL/seen")" "$LOCAL/seen" <(seq $((rows + 1))); [ "$rows" -ge "${before:-2}" ]; before=$rows
		done
		wait; is "$(get rows t)" 4000`)
}

func TestABinarySessionReadsOnlyItsField(t *testing.T) {
	s := mounted(t)
	s.sh(`
		head -c 60M /dev/urandom > r
		for i in 1 2 3; do put page.8003.$i 0x00000008 r; done
		is "$(get schema r) $(get rows r)" '8,8,8 2621440'`)
	records, err := os.ReadFile(s.path("r"))
	s.ok(err)
	var want []byte
	for at := 8; at < len(records); at += 24 {
		want = append(want, records[at:at+8]...)
	}
	s.remount()
	s.sh(`is "$(stat -c %s r@f2.session)" $((20 << 20))`)
	if read := s.counter("device_read_bytes_total"); read != 0 {
		t.Errorf("stat read %d bytes", read)
	}
	got, err := os.ReadFile(s.path("r@010.session"))
	if read := s.counter("device_read_bytes_total"); err != nil || !bytes.Equal(got, want) || read > int64(len(want))*11/10 {
		t.Errorf("%d bytes read for %d, equal: %v, %v", read, len(got), bytes.Equal(got, want), err)
	}

	// The first open goes past the kernel's cache, and the second through it.
	for range 2 {
		f, err := os.Open(s.path("r@01.session"))
		s.ok(err)
		for _, kind := range []int{unix.MAP_SHARED, unix.MAP_PRIVATE} {
			mapped, err := unix.Mmap(int(f.Fd()), 0, len(want), unix.PROT_READ, kind)
			s.ok(err)
			// Written out by the kernel: a fault that waits would stall Go's scheduler.
			s.ok(os.WriteFile(s.local+"/mapped", mapped, 0o600))
			s.ok(unix.Munmap(mapped))
			if got, _ := os.ReadFile(s.local + "/mapped"); !bytes.Equal(got, want) {
				t.Error("the mapping differs")
			}
		}
		s.ok(f.Close())
	}
}

func TestAWrittenTableIsPlacedAgain(t *testing.T) {
	s := mounted(t)
	const edit = `
		seq -f '%.0f,appended' 200000 >> "$1"
		printf 999 | dd of="$1" bs=1 seek=700000 conv=notrunc status=none
		truncate -s -5 "$1"`
	s.sh(`seq -f '%.0f,first' 200000 | tee "$LOCAL/t" > t; put schema auto t`)
	s.sh(edit, "t")
	s.sh(edit, s.local+"/t")
	const same = `cmp t "$LOCAL/t"; cmp <(cat t@01.session; echo) <(cut -d, -f2 "$LOCAL/t")`
	s.sh(same)
	s.awaitPlacement()
	s.remount()
	s.sh(same + `; sync .`) // what a session still held is freed by the next commit
	if used := s.counter("device_used_bytes"); used > 100_000 {
		t.Errorf("5 MB of regular text take %d bytes", used)
	}
}
