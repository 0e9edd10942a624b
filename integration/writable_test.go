package integration

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

const writable = `printf 'aa1111xbb2222y' > t; put schema 2,4,1 t; w=t.w.session; touch $w; put fields f3,f1 $w; put writable 1 $w; `

func TestAWritableSessionChangesItsTable(t *testing.T) {
	s := mounted(t)
	s.sh(writable + `
		holds $w xaaybb; cat t > /dev/null; exec 3< $w 4< t@f1.session 5>> t
		printf AAY | dd of=$w bs=3 seek=1 oflag=seek_bytes conv=notrunc status=none; holds t 'AA1111xbb2222Y'
		printf zcc >> $w; printf dd4444w >&5; holds t 'AA1111xbb2222Ycc\0\0\0\0zdd4444w'
		is "$(cat <&3) $(cat <&4) $(stat -c %s $w) $(get rows t)" 'xAAYbbzccwdd aabb 12 4'
		printf veeu | dd of=$w bs=2 oflag=append conv=notrunc status=none 2> "$LOCAL/said" || has "$(cat "$LOCAL/said")" 'closing output file'
		has "$(get error $w)" 'has 1 of its 3 bytes'; holds $w xAAYbbzccwddvee

		fails 'Operation not permitted' truncate -s 3 $w; fails 'Operation not permitted' tee $w < /dev/null
		fails 'not' fallocate -l 99 $w; fails 'not' fallocate -p -l 3 $w
		fails 'Invalid argument' dd of=$w bs=3 seek=9 count=1 conv=notrunc if=/dev/zero
		fails 'Invalid argument' put where "f1='00'" $w; fails 'Invalid argument' put format csv $w
		cp $w copy; holds copy xAAYbbzccwddvee; is "$(tail -c 3 $w)" vee`)
	s.remount()
	s.sh(`
		w=t.w.session; printf uff >> $w; is "$(get rows t) $(get writable $w)" '6 1'
		printf g >> t; fails 'Invalid argument' dd of=$w bs=3 count=1 oflag=append conv=notrunc if=/dev/zero; has "$(get error $w)" 'unfinished record'
		put writable 0 $w; fails 'Operation not permitted' tee -a $w < /dev/null; holds $w xAAYbbzccwddveeuff; rm $w`)
}

func TestAWritableSessionNeedsTheRightToWriteItsTable(t *testing.T) {
	needRoot(t)
	mounted(t, "allow_other").sh(users + writable + `
		chmod 666 $w; stranger cat $w > /dev/null; fails 'Permission denied' stranger sh -c "printf zcc >> $w"
		chmod 4666 t; stranger sh -c "printf zcc >> $w"; is "$(stat -c '%a %s' t)" '666 21'`)
}

// Any write to the session is the same write to those fields of the records.
func TestWritesInASessionMatchAModel(t *testing.T) {
	s := mounted(t)
	rng := rand.New(rand.NewPCG(5, 5))
	for _, schema := range []string{"3,8,5", "3,var,5"} {
		// Each record's fields; the session has the last and then the first.
		var records [][3][]byte
		middle := func(n int) []byte {
			if schema == "3,8,5" {
				return append(randomBytes(rng, n), make([]byte, 8-n)...)
			}
			return withLength(string(randomBytes(rng, n)))
		}
		flatten := func(fields ...int) (data []byte) {
			for _, record := range records {
				for _, i := range fields {
					data = append(data, record[i]...)
				}
			}
			return data
		}
		for range 140_000 {
			records = append(records, [3][]byte{randomBytes(rng, 3), middle(rng.IntN(9)), randomBytes(rng, 5)})
		}
		s.ok(os.WriteFile(s.path("t"), flatten(0, 1, 2), 0o644))
		s.sh(`put schema $1 t; touch t.session; put fields f3,f1 t.session; put writable 1 t.session`, schema)
		f := s.open("t.session", os.O_RDWR)
		for step := range 40 {
			size := 8 * len(records)
			at, data := pick(rng, rng.IntN(size), rng.IntN(size), size-rng.IntN(20)), randomBytes(rng, pick(rng, 1, 13, 5000, 200_000))
			if over := at + len(data) - size; over > 0 {
				data = append(data, make([]byte, -over&7)...)
			}
			for i, b := range data {
				if (at+i)/8 == len(records) {
					records = append(records, [3][]byte{make([]byte, 3), middle(0), make([]byte, 5)})
				}
				if record, n := &records[(at+i)/8], (at+i)%8; n < 5 {
					record[2][n] = b
				} else {
					record[0][n-5] = b
				}
			}
			_, err := f.WriteAt(data, int64(at))
			if s.ok(err); step%10 != 0 {
				continue
			}
			if step == 20 {
				s.awaitPlacement()
			}
			table, err := os.ReadFile(s.path("t"))
			session, sessionErr := os.ReadFile(s.path("t.session"))
			s.ok(errors.Join(err, sessionErr))
			s.equal([]bool{bytes.Equal(table, flatten(0, 1, 2)), slices.Equal(session, flatten(2, 0))}, []bool{true, true})
		}
		_, err := f.WriteAt([]byte("abc"), int64(8*len(records)))
		s.ok(err)
		s.fails(f.Close(), unix.EINVAL)
		s.ok(os.WriteFile(s.local+"/want", flatten(0, 1, 2), 0o644))
		s.remount()
		s.sh(`cmp t "$LOCAL/want"; rm t`)
	}
}
