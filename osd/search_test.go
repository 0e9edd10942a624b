package osd

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var searchSeeds = flag.Int("search-seeds", 8, "how many histories searches are compared with a scan on")

// Under random changes, committed or not, every list, query and search gives what a
// scan of each object does.
func TestSearchesEqualAScan(t *testing.T) {
	for seed := range *searchSeeds {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			w := &world{fixture: newFixture(t, 0), rng: rand.New(rand.NewPCG(uint64(seed), 5)), members: map[ID]map[ID]bool{}}
			for _, name := range []string{"p", "q"} {
				partition := w.mkdir(Root, name)
				w.chmod(partition, 0o755)
				w.directories = append(w.directories, partition)
			}
			w.directories = append(w.directories, Root)
			for _, name := range tagNames {
				w.ok(w.SetNamed(Root, "user."+name, []byte{}))
			}
			// With more objects than the planner first reads, it has to choose.
			for range []int{60, 2500}[seed%2] {
				w.create()
			}
			for range 25 {
				for range 1 + w.rng.IntN(30) {
					w.change()
				}
				switch w.rng.IntN(8) {
				case 0:
					w.reopen()
				case 1, 2:
					w.ok(w.Flush())
				}
				all := w.scan()
				for range 8 {
					w.checkSearch(all)
				}
				w.checkCommands(all)
			}
			if w.found < 100 {
				t.Fatalf("only %d matches were compared", w.found)
			}
		})
	}
}

// world is a store under random changes. Only membership is modelled: the scan reads all else
// through the commands on one object.
type world struct {
	*fixture
	rng                  *rand.Rand
	directories, objects []ID
	collections          []ID
	members              map[ID]map[ID]bool
	found                int
}

func choose[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

var (
	tagNames  = []string{"a", "b", "size"}
	fileNames = []string{"x", "y.txt", "it's", "7", "10"}
	longValue = strings.Repeat("long", 16)
	tagValues = []string{
		"", "9", "10", "010", " 10", "-3", "-0", "0", "2.50", "2.5", "9007199254740993", "9007199254740992", "red", "Red", "re", "it's", `"; --`,
		"nul\x00", "nul", "\xff\xfe", "50%", longValue, longValue + "a", longValue + "b",
	}
	pageAttribute = AttributeID{0x10001, 1}
)

func (w *world) value() []byte {
	if w.rng.IntN(3) == 0 {
		return strconv.AppendInt(nil, w.rng.Int64N(3000), 10)
	}
	return []byte(choose(w.rng, tagValues...))
}

func (w *world) name() string {
	if w.rng.IntN(4) == 0 {
		return choose(w.rng, fileNames...)
	}
	return fmt.Sprint("f", w.rng.IntN(100_000))
}

func (w *world) chmod(id ID, mode uint32) {
	_, err := w.SetStat(id, StatChange{Permissions: &mode})
	w.tolerate(err)
}

// tolerate passes the refusals that random changes run into.
func (w *world) tolerate(err error) {
	w.t.Helper()
	for _, refusal := range []error{ErrNotFound, ErrExists, ErrNotEmpty, ErrCrossPartition, ErrInvalid, ErrIsDirectory, ErrNotDirectory, ErrNotPermitted, ErrNoAttribute} {
		if errors.Is(err, refusal) {
			return
		}
	}
	w.ok(err)
}

func (w *world) create() {
	directory, template := choose(w.rng, w.directories...), Template{Mode: unix.S_IFREG | choose[uint32](w.rng, 0o644, 0o644, 0o600), UID: w.rng.Uint32N(3)}
	if w.rng.IntN(25) == 0 && directory != Root {
		template.Mode = unix.S_IFDIR | choose[uint32](w.rng, 0o755, 0o755, 0o755, 0o711, 0o700)
	}
	stat, err := w.Make(directory, w.name(), template)
	if w.rng.IntN(30) == 0 && err == nil { // one without a name, and out of the order of serials
		w.objects = append(w.objects, stat.ID)
		stat.Mode = 0
		stat.ID, err = w.Create(stat.ID.Partition, 1<<40-uint64(len(w.objects)))
	}
	if w.tolerate(err); err != nil {
		return
	}
	if w.objects = append(w.objects, stat.ID); stat.Mode&unix.S_IFDIR != 0 {
		w.directories = append(w.directories, stat.ID)
	}
	w.ok(errors.Join(w.SetNamed(stat.ID, "user."+choose(w.rng, tagNames...), w.value()), w.SetAttributes(stat.ID, Attribute{pageAttribute, w.value()})))
	w.join(stat.ID)
}

func (w *world) join(id ID) {
	if len(w.collections) < 5 {
		collection, err := w.CreateCollection(id.Partition, 0)
		w.ok(err)
		w.collections, w.members[collection] = append(w.collections, collection), map[ID]bool{}
	}
	from, to := choose(w.rng, w.collections...), choose(w.rng, w.collections...)
	err := w.ChangeCollections(id, Moves{Leave: []uint64{from.Object}, Join: []uint64{to.Object}})
	if w.tolerate(err); err == nil {
		delete(w.members[from], id)
		w.members[to][id] = true
	}
}

func (w *world) change() {
	rng := w.rng
	id, from, to, collection := choose(rng, w.objects...), choose(rng, w.directories...), choose(rng, w.directories...), choose(rng, w.collections...)
	entries, _ := w.ReadDirectory(from, choose(rng, "", w.name()), 1)
	var err error
	switch n := rng.IntN(100); {
	case n < 15:
		w.create()
	case n < 40:
		err = w.SetNamed(id, "user."+choose(rng, tagNames...), choose(rng, w.value(), w.value(), nil))
	case n < 45:
		err = w.SetAttributes(id, Attribute{pageAttribute, choose(rng, w.value(), nil)})
	case n < 55:
		w.join(id)
	case n < 62:
		_, err = w.SetStat(id, StatChange{Size: new(rng.Int64N(3000)), UID: new(rng.Uint32N(3)), Modified: new(time.Unix(rng.Int64N(3000), 0))})
	case n < 66:
		w.chmod(id, choose[uint32](rng, 0o755, 0o755, 0o700, 0o744))
	case n < 72:
		_, err = w.Link(id, to, w.name())
	case n < 76:
		err = w.Remove(id)
	case n < 78:
		err = w.SetMemberNamed(collection, User{}, "user.b", choose(rng, w.value(), nil))
	case n < 79 && rng.IntN(3) == 0:
		w.ok(w.RemoveCollection(collection, true))
		w.collections = slices.DeleteFunc(w.collections, func(c ID) bool { return c == collection })
		w.join(id)
	case len(entries) == 0 || from == Root && entries[0].ID.Object == 0:
	case n < 84:
		err = w.Unlink(from, entries[0].Name, entries[0].Mode&unix.S_IFDIR != 0)
	default:
		err = w.Rename(from, entries[0].Name, to, w.name(), Replace)
	}
	w.tolerate(err)
}

// scanned is one name of an object, with its values and the directories above it.
type scanned struct {
	Stat
	above  []Stat
	path   string
	values map[string][]byte
}

func (w *world) scan() (all []scanned) {
	add := func(stat Stat, above []Stat, path, name string) {
		values := map[string][]byte{
			"size": strconv.AppendInt(nil, stat.Size, 10), "uid": fmt.Append(nil, stat.UID), "name": append([]byte(nil), name...),
			"mtime": fmt.Appendf(nil, "%d.%09d", stat.Modified.Unix(), stat.Modified.Nanosecond()), "osd.page.10001.1": w.attribute(stat.ID, pageAttribute),
		}
		for _, tag := range tagNames {
			values["user."+tag], _ = w.Named(stat.ID, "user."+tag)
		}
		all = append(all, scanned{stat, above, path + "/" + name, values})
	}
	homes := map[uint64]scanned{DefaultPartition: {above: []Stat{w.stat(Root)}}}
	var walk func(above []Stat, path string)
	walk = func(above []Stat, path string) {
		entries, err := w.ReadDirectory(above[len(above)-1].ID, "", 1<<20)
		w.ok(err)
		for _, e := range entries {
			if add(e.Stat, above, path, e.Name); e.Mode&unix.S_IFDIR != 0 {
				walk(append(slices.Clip(above), e.Stat), path+"/"+e.Name)
			}
			if e.ID.Object == 0 {
				homes[e.ID.Partition] = scanned{above: []Stat{above[0], e.Stat}, path: "/" + e.Name}
			}
		}
	}
	walk([]Stat{w.stat(Root)}, "")
	for _, id := range w.objects {
		if stat, err := w.Stat(id); err == nil && stat.Links == 0 {
			add(stat, homes[id.Partition].above, homes[id.Partition].path, "")
		}
	}
	return all
}

// The three truth values of SQL.
const (
	no = iota
	unknown
	yes
)

func truth(holds bool) int { return map[bool]int{true: yes}[holds] }

var plainNumber = regexp.MustCompile(`^ ?-?\d+(\.\d+)?$`)

func numberIn(value []byte) *big.Rat {
	if !plainNumber.Match(value) {
		return nil
	}
	digits := strings.TrimSpace(string(value))
	if len(digits) > 1 && digits[0] == '0' && digits[1] != '.' {
		digits = digits[1:]
	}
	n, _ := new(big.Rat).SetString(digits)
	return n
}

func (w *world) condition(depth int) (string, func(map[string][]byte) int) {
	if depth == 0 {
		return w.leaf(choose(w.rng, "user.a", "user.a", "user.b", "user.size", "osd.page.10001.1", "size", "mtime", "uid", "name"))
	}
	x, a := w.condition(w.rng.IntN(depth))
	y, b := w.condition(w.rng.IntN(depth))
	switch w.rng.IntN(5) {
	case 0:
		return "not (" + x + ")", func(v map[string][]byte) int { return yes - a(v) }
	case 1:
		return "(" + x + " or " + y + ")", func(v map[string][]byte) int { return max(a(v), b(v)) }
	case 2: // two bounds on one attribute
		x, a = w.leaf("user.a")
		y, b = w.leaf("user.a")
	}
	return "(" + x + " and " + y + ")", func(v map[string][]byte) int { return min(a(v), b(v)) }
}

func (w *world) leaf(name string) (string, func(map[string][]byte) int) {
	value, op := w.value(), choose(w.rng, "=", "=", "!=", "<", "<=", ">", ">=", "like", "is null")
	if name == "name" {
		value = []byte(w.name())
	}
	isBuiltInNumber := name == "size" || name == "mtime" || name == "uid"
	for isBuiltInNumber && numberIn(value) == nil {
		value = w.value()
	}
	number, literal := numberIn(value), choose(w.rng, "'"+strings.ReplaceAll(string(value), "'", "''")+"'", fmt.Sprintf("x'%x'", value))
	switch {
	case op == "is null":
		return name + " is null", func(v map[string][]byte) int { return truth(v[name] == nil) }
	case op == "like" && !isBuiltInNumber:
		prefix := choose(w.rng, "re", "1", "f1", longValue)
		return name + " like '" + prefix + "_%'", func(v map[string][]byte) int {
			return max(truth(v[name] == nil)/yes, truth(len(v[name]) > len(prefix) && bytes.HasPrefix(v[name], []byte(prefix))))
		}
	case op == "like":
		op = "="
	}
	if number != nil && (isBuiltInNumber || w.rng.IntN(4) > 0) {
		literal = string(value)
	} else {
		number = nil
	}
	return name + op + literal, func(v map[string][]byte) int {
		order, own := bytes.Compare(v[name], value), numberIn(v[name])
		switch {
		case v[name] == nil || number != nil && own == nil && op != "=" && op != "!=":
			return unknown
		case number != nil && own == nil:
			order = 1
		case number != nil:
			order = own.Cmp(number)
		}
		return truth(map[string]bool{"=": order == 0, "!=": order != 0, "<": order < 0, "<=": order <= 0, ">": order > 0, ">=": order >= 0}[op])
	}
}

// isFoundBy says whether a search of a container finds a name for a user, who is in no group.
func (w *world) isFoundBy(s *scanned, container ID, uid uint32) bool {
	has := func(stat Stat, right uint32) bool {
		return uid == 0 || stat.UID == uid && stat.Mode>>6&right == right || stat.UID != uid && stat.Mode&right == right
	}
	top, isWithin := container, false
	if members := w.members[container]; members != nil && !members[s.ID] || container != Root && (s.ID.Partition != container.Partition || s.ID.Object == 0) {
		return false
	} else if members != nil {
		top.Object = 0
	}
	for _, directory := range s.above {
		isWithin = isWithin || directory.ID == top || top.Partition == DefaultPartition
		if !has(directory, unix.X_OK) || isWithin && !has(directory, unix.R_OK) {
			return false
		}
	}
	return isWithin && has(s.Stat, unix.R_OK)
}

func (w *world) checkSearch(all []scanned) {
	where, test := w.condition(w.rng.IntN(4))
	r := SearchRequest{
		Container: choose(w.rng, Root, ID{Partition: DefaultPartition}, w.directories[0], choose(w.rng, w.directories...), choose(w.rng, w.collections...)),
		Where:     where, Show: []string{"a"}, User: User{UID: choose[uint32](w.rng, 0, 1)}, Limit: choose(w.rng, 150, 1<<20),
	}
	if _, err := w.Stat(r.Container); err != nil {
		return
	}
	want := map[ID][]string{}
	for i := range all {
		if s := &all[i]; w.isFoundBy(s, r.Container, r.User.UID) && test(s.values) == yes {
			want[s.ID] = append(want[s.ID], fmt.Sprintf("%s %q", s.path, s.values["user.a"]))
		}
	}
	var found []Match
	for more := true; more; {
		matches, isMore, err := w.Search(r)
		w.ok(err)
		if found, more = append(found, matches...), isMore; more {
			r.After = matches[len(matches)-1].Inode
		}
	}
	for _, m := range found {
		if got := fmt.Sprintf("%s/%s %q", m.Directory, m.Name, m.Values[0]); !slices.Contains(want[m.ID], got) {
			w.t.Fatalf("%+v finds %v, %s; the scan has %q", r, m.ID, got, want[m.ID])
		}
		delete(want, m.ID)
	}
	if w.found += len(found); len(want) > 0 {
		w.t.Fatalf("%+v misses %d: %.300q", r, len(want), fmt.Sprint(want))
	}
	if len(found) > 0 {
		one := choose(w.rng, found...)
		r.After, r.Name, r.Object = 0, one.Name, choose(w.rng, 0, one.ID.Object)
		again, _, err := w.Search(r)
		if w.ok(err); r.Container != Root && !slices.ContainsFunc(again, func(m Match) bool { return m.ID == one.ID }) && len(again) < r.Limit {
			w.t.Fatalf("%+v misses %+v", r, one)
		}
	}
}

func (w *world) checkCommands(all []scanned) {
	container := choose(w.rng, choose(w.rng, w.collections...), w.directories[0])
	criteria := []Criterion{{pageAttribute, w.value(), w.value()}, {choose(w.rng, pageAttribute, LengthAttribute), eightBytes(1), w.value()}}
	queryType, values, meeting := choose(w.rng, Union, Intersection), map[uint64][]byte{}, map[uint64]bool{}
	for _, s := range all {
		if s.ID.Partition != container.Partition || s.ID.Object == 0 || container.Object != 0 && !w.members[container][s.ID] {
			continue
		}
		met := 0
		for _, c := range criteria {
			if v := w.attribute(s.ID, c.AttributeID); v != nil && bytes.Compare(v, c.Minimum) >= 0 && (len(c.Maximum) == 0 || bytes.Compare(v, c.Maximum) <= 0) {
				met++
			}
		}
		if values[s.ID.Object] = s.values["osd.page.10001.1"]; met == len(criteria) || met > 0 && queryType == Union {
			meeting[s.ID.Object] = true
		}
	}
	ids, err := w.Query(container, queryType, criteria...)
	w.ok(err)
	w.equal(fmt.Sprint(ids), fmt.Sprint(slices.Sorted(maps.Keys(meeting))))

	ids = nil
	for list := (Listing{Continuation: 1}); list.Continuation != 0; {
		if container.Object == 0 {
			list, err = w.List(container.Partition, list.Continuation, 97, pageAttribute)
		} else {
			list, err = w.ListCollection(container, list.Continuation, 97, pageAttribute)
		}
		w.ok(err)
		for i, id := range list.IDs {
			w.equal(fmt.Sprintf("%#v", list.Values[i][0]), fmt.Sprintf("%#v", values[id]))
		}
		ids = append(ids, list.IDs...)
	}
	w.equal(fmt.Sprint(ids), fmt.Sprint(slices.Sorted(maps.Keys(values))))
}

func TestASearchReadsTheSmallerOfIndexAndContainer(t *testing.T) {
	f := newFixture(t, 0)
	partition := f.mkdir(Root, "p")
	large, err := f.CreateCollection(partition.Partition, 0)
	small, smallErr := f.CreateCollection(partition.Partition, 0)
	f.ok(errors.Join(err, smallErr))
	directories := []ID{f.mkdir(partition, "few"), f.mkdir(partition, "many")}
	for i := range 20_000 {
		id, join := f.touch(directories[min(i/10, 1)], fmt.Sprint("f", i)), []uint64{small.Object, large.Object}[min(i/10, 1):]
		f.ok(errors.Join(f.SetNamed(id, "user.n", fmt.Append(nil, i)), f.SetNamed(id, "user.all", []byte("same")), f.ChangeCollections(id, Moves{Join: join})))
	}
	f.ok(f.Flush())
	for _, r := range []SearchRequest{
		{Container: large, Where: "n between 5000 and 5009"},
		{Container: large, Where: "all = 'same' and (n < 5 or n in (7, 8, 9, 10, '11'))"},
		{Container: small, Where: "all = 'same'"},
		{Container: directories[0], Where: "n >= 0 and size = 0"},
		{Container: Root, Where: "name like 'f1999_' and all is not null"},
	} {
		before := f.usage()
		r.Limit = 100
		matches, _, err := f.Search(r)
		f.ok(err)
		after := f.usage()
		if objects, entries := after.ExaminedObjects-before.ExaminedObjects, after.IndexEntries-before.IndexEntries; len(matches) != 10 || objects > 20 || entries > 1000 {
			t.Errorf("%s: %d matches took %d objects and %d entries of indexes", r.Where, len(matches), objects, entries)
		}
	}
}

func TestASearchSeesADirectoryThatHasJustMovedIn(t *testing.T) {
	f := newFixture(t, 0)
	partition := f.mkdir(Root, "p")
	container, file := f.mkdir(partition, "container"), f.touch(f.mkdir(f.mkdir(partition, "moved"), "deep"), "f")
	f.ok(errors.Join(f.Flush(), f.Rename(partition, "moved", container, "here", Replace)))
	matches, _, err := f.Search(SearchRequest{Container: container, Where: "not name like '%e%'", Limit: 9})
	f.ok(err)
	f.equal(fmt.Sprint(matches), fmt.Sprint([]Match{{ID: file, Inode: file.Object, Mode: unix.S_IFREG | 0o700, Directory: "/p/container/here/deep", Name: "f", Within: 12}}))
}
