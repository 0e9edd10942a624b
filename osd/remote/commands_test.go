package remote

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/internal/iscsi"
	"github.com/osdfs/osdfs/osd/internal/scsi"
)

var colour = osd.AttributeID{Page: 0x10001, Number: 1}

func TestTheStandardCommandsDoWhatTheStoreDoes(t *testing.T) {
	f := newFixture(t)
	partition, err := f.CreatePartition(0x20000)
	f.ok(err)
	collection, err := f.CreateCollection(partition, 0)
	f.ok(err)
	var ids []uint64
	for i := range 600 {
		id, err := f.CreateAndWrite(partition, 0, []byte("0123456789"), 0)
		f.ok(errors.Join(err, f.SetAttributes(id, osd.Attribute{AttributeID: colour, Value: []byte{byte(i % 7)}}), f.ChangeCollections(id, osd.Moves{Join: []uint64{collection.Object}})))
		ids = append(ids, id.Object)
	}
	id := osd.ID{Partition: partition, Object: ids[0]}
	at, err := f.Append(id, []byte("ab"))
	f.ok(errors.Join(err, f.Clear(id, 1, 2), f.Punch(id, 4, 3)))
	data := make([]byte, 20)
	n, err := f.Read(id, data, 0)
	f.equal([]any{at, string(data[:n]), err}, []any{10, "0\x00\x003789ab", io.EOF})

	for _, wanted := range [][]osd.AttributeID{nil, {colour, osd.LengthAttribute, {Page: 0x10001, Number: 9}}} {
		want, _ := f.store.List(partition, ids[3], 100, wanted...)
		got, err := f.List(partition, ids[3], 100, wanted...)
		f.equal([]any{got, err}, []any{want, nil})
		want, _ = f.store.GetMemberAttributes(collection, wanted...)
		got, err = f.GetMemberAttributes(collection, wanted...)
		f.equal([]any{got, err}, []any{want, nil})
	}
	collections, err := f.ListCollection(osd.ID{Partition: partition}, 0, 9)
	partitions, otherErr := f.List(0, 0, 9)
	f.equal([]any{collections.IDs, partitions.IDs, err, otherErr}, []any{[]uint64{collection.Object}, []uint64{osd.DefaultPartition, partition}, nil, nil})
	criteria := []osd.Criterion{{AttributeID: colour, Minimum: []byte{2}}, {AttributeID: colour, Maximum: []byte{3}}}
	want, _ := f.store.Query(collection, osd.Intersection, criteria...)
	got, err := f.Query(collection, osd.Intersection, criteria...)
	f.equal([]any{got, len(got), err}, []any{want, 172, nil})

	f.fails(second(f.Create(partition, ids[1])), osd.ErrExists)
	f.fails(f.RemoveCollection(collection, false), osd.ErrNotEmpty)
	f.fails(f.Remove(osd.ID{Partition: partition}), osd.ErrNotEmpty)
	f.ok(errors.Join(f.Remove(id), f.RemoveMemberObjects(collection), f.RemoveCollection(collection, true), f.Remove(osd.ID{Partition: partition})))
	f.fails(second(f.Read(id, data, 0)), osd.ErrNotFound)
}

// raw sends a CDB as it is, and returns its data in and its fault.
func (f *fixture) raw(cdb *scsi.CDB, out []byte) ([]byte, *scsi.Fault) {
	f.t.Helper()
	result, err := f.link.Do(&iscsi.Command{CDB: cdb[:], Out: out, InLength: 1 << 20}, nil, nil)
	if f.ok(err); result.Status == iscsi.Good {
		return result.In, nil
	}
	return result.In, scsi.ParseSense(result.Sense)
}

func cdbFor(action scsi.Action, id osd.ID, length uint64) *scsi.CDB {
	return scsi.NewCDB(action, id.Partition, id.Object).SetLong(scsi.LengthAt, length)
}

func TestAnyCommandGetsAndSetsAttributesInAnyForm(t *testing.T) {
	f := newFixture(t)
	id := f.file(osd.Root, "f", "")
	cdb := cdbFor(scsi.Write, id, 5)
	in, fault := f.raw(cdb, cdb.SetParameters([]byte("hello"), scsi.Parameters{
		Set: []scsi.Entry{{Name: scsi.Name(colour), Value: []byte("red")}}, Get: []scsi.Name{scsi.Name(osd.LengthAttribute), {Page: colour.Page, Number: scsi.Any}, {Page: 0x10002}}, At: 16, Room: 999,
	}))
	entries, err := scsi.ParseList(in[16:])
	f.equal([]any{fault, err, entries[0].Value[7], string(entries[1].Value), len(entries[2].Value), f.content(id)}, []any{nil, nil, 5, "red", 0, "hello"})

	cdb = cdbFor(scsi.SetAttributes, id, 0).SetWord(52, colour.Page).SetWord(56, colour.Number).SetWord(60, 2<<16|'n'<<8|'o')
	cdb[scsi.OptionsAt] = 0x10
	_, fault = f.raw(cdb, nil)
	values, _ := f.store.GetAttributes(id, colour)
	f.equal([]any{fault, string(values[0])}, []any{nil, "no"})

	for page, length := range map[uint32]int{currentCommandPage: 0x44, osd.TimestampsPage: 0x1E} {
		cdb = cdbFor(scsi.Append, id, 1).SetWord(52, page).SetWord(56, 999).SetWord(60, 0).SetWord(64, 0)
		cdb[scsi.OptionsAt] = 0x20
		in, fault = f.raw(cdb, []byte("!"))
		f.equal([]any{fault, binary.BigEndian.Uint64(in), len(in)}, []any{nil, uint64(page)<<32 | uint64(length), 8 + length})
	}

	for _, c := range []struct {
		cdb   *scsi.CDB
		sense []int
	}{
		{cdbFor(scsi.Read, id, 99), []int{scsi.Recovered, scsi.PastEnd, 0, 7}},
		{cdbFor(scsi.Read, osd.ID{Partition: id.Partition, Object: 1 << 40}, 1), []int{scsi.IllegalRequest, scsi.InvalidField, scsi.ObjectAt, 0}},
		{cdbFor(scsi.Write, id, 99), []int{scsi.IllegalRequest, scsi.InvalidField, scsi.LengthAt, 0}},
		{cdbFor(0x8881, id, 0), []int{scsi.IllegalRequest, scsi.InvalidField, scsi.ActionAt, 0}},
		{cdbFor(scsi.GetAttributes, id, 0).SetWord(52, 99).SetWord(56, 0), []int{scsi.IllegalRequest, scsi.BadListLength, 0, 0}},
	} {
		_, fault := f.raw(c.cdb, nil)
		f.equal([]int{int(fault.Key), int(fault.Code), fault.Field, int(fault.Done)}, c.sense)
	}
}

func TestASessionTakesItsFieldsAsAnAttribute(t *testing.T) {
	f := newFixture(t)
	id := f.file(osd.Root, "t", "aAbBcC")
	f.ok(f.SetAttributes(id, osd.Attribute{AttributeID: osd.SchemaAttribute, Value: []byte("1,1")}))
	d, err := openSession.ask(f.Client, id, layout.Request{})
	f.ok(err)
	for bitmap, want := range map[string]string{"10": "abc", "01": "ABC"} {
		cdb := cdbFor(scsi.SetAttributes, id, 0).SetWord(scsi.SessionAt, d.Session)
		_, fault := f.raw(cdb, cdb.SetParameters(nil, scsi.Parameters{Set: []scsi.Entry{{Name: scsi.Name(osd.FieldsAttribute), Value: []byte(bitmap)}}}))
		in, readFault := f.raw(cdbFor(scsi.Read, id, 3).SetWord(scsi.SessionAt, d.Session), nil)
		f.equal([]any{fault, readFault, string(in)}, []any{nil, nil, want})
	}
	f.ok(closeOn(f.Client, f.link, d.Session))
	_, fault := f.raw(cdbFor(scsi.Read, id, 3).SetWord(scsi.SessionAt, d.Session), nil)
	f.fails(refusal{fault}, osd.ErrStale)
}

// firstFour is a WASI program that copies up to four bytes of its input.
func firstFour() []byte {
	section := func(id byte, body ...byte) []byte { return append([]byte{id, byte(len(body))}, body...) }
	imported := func(name string) []byte {
		return slices.Concat([]byte("\x16wasi_snapshot_preview1"), []byte{byte(len(name))}, []byte(name), []byte{0, 0})
	}
	const constant, call, drop, store = 0x41, 0x10, 0x1A, 0x36
	// The vector at 0 names four bytes at 16. The read puts its count in the place of that length.
	code := []byte{
		0, constant, 0, constant, 16, store, 2, 0, constant, 4, constant, 4, store, 2, 0,
		constant, 0, constant, 0, constant, 1, constant, 4, call, 0, drop, constant, 1, constant, 0, constant, 1, constant, 8, call, 1, drop, 0x0B,
	}
	return slices.Concat([]byte("\x00asm\x01\x00\x00\x00"), section(1, 2, 0x60, 4, 0x7F, 0x7F, 0x7F, 0x7F, 1, 0x7F, 0x60, 0, 0),
		section(2, slices.Concat([]byte{2}, imported("fd_read"), imported("fd_write"))...), section(3, 1, 1), section(5, 1, 0, 1),
		section(7, []byte("\x02\x06memory\x02\x00\x06_start\x00\x02")...), section(10, append([]byte{1, byte(len(code))}, code...)...))
}

func TestOasasExtendedCommands(t *testing.T) {
	f := newFixture(t)
	in, out := f.file(osd.Root, "in", "on the disk"), f.file(osd.Root, "out", "what was there")
	active := func(action scsi.Action, control byte, id osd.ID, length uint64, a scsi.Active) (string, error) {
		cdb := cdbFor(action, id, length)
		cdb[scsi.OptionsAt] |= control
		data, fault := f.raw(cdb, a.Bytes())
		if fault != nil {
			return string(data), refusal{fault}
		}
		return string(data), nil
	}
	f.fails(second(active(scsi.Create, scsi.OfFunction, osd.Root, 0, scsi.Active{Parameters: "four", Data: []byte("junk")})), osd.ErrNotFunction)
	f.ok(second(active(scsi.Create, scsi.OfFunction, osd.Root, 0, scsi.Active{Parameters: "four", Data: firstFour()})))
	stat, err := f.LookupFunction("four")
	f.ok(err)
	four := scsi.Active{Function: [2]uint64{stat.ID.Partition, stat.ID.Object}, Input: [2]uint64{in.Partition, in.Object}, Data: []byte("from the client")}
	f.fails(second(active(scsi.Read, scsi.FromDisk, in, 4, scsi.Active{})), osd.ErrNotFound)
	f.fails(second(active(scsi.Create, scsi.OfCollection, in, 0, four)), osd.ErrInvalid)
	f.ok(second(active(scsi.Create, scsi.OfObject, in, 0, four)))
	for control, c := range map[byte]struct {
		scsi.Active
		want string
	}{scsi.FromDisk: {scsi.Active{}, "on t"}, scsi.FromClient: {four, "from"}} {
		got, err := active(scsi.Read, control, in, 4, c.Active)
		f.ok(errors.Join(err, second(active(scsi.Write, control, out, 0, four))))
		f.equal([]string{got, f.content(out)}, []string{c.want, c.want})
	}
	f.ok(errors.Join(second(active(scsi.Remove, scsi.OfObject, in, 0, scsi.Active{})), second(active(scsi.Remove, scsi.OfFunction, stat.ID, 0, scsi.Active{}))))
	values, _ := f.store.GetAttributes(in, osd.FunctionAttribute)
	f.equal([]any{values[0] == nil, f.content(in)}, []any{true, "on the disk"})
	f.fails(second(f.LookupFunction("four")), osd.ErrNotFound)
}

func FuzzUnit(z *testing.F) {
	f := newFixture(z)
	id := f.file(f.mkdir("p"), "t", "a,b\n1,2\n")
	question, _ := encoding.Marshal(making{Name: "x", Template: osd.Template{Mode: 0o100644}})
	for action := range standardCommands {
		cdb := cdbFor(action, id, 8)
		out := cdb.SetParameters(cdb.SetQuery(scsi.QueryList{}), scsi.Parameters{Get: []scsi.Name{{Page: scsi.Any, Number: scsi.Any}}, At: 64, Room: 99})
		z.Add(cdb[:], out)
	}
	for action := range actions {
		z.Add(cdbFor(action, id, 0)[:], question)
		z.Add(cdbFor(action, osd.ID{Partition: id.Partition}, 0)[:], []byte{})
	}
	z.Fuzz(func(t *testing.T, cdb, out []byte) {
		u, _ := f.server.attach("")
		defer u.Close()
		reply := u.Execute(t.Context(), &iscsi.Command{CDB: append(bytes.Clone(cdb), make([]byte, max(0, 16-len(cdb)))...), Out: out, InLength: 1 << 16})
		if reply.Done != nil {
			reply.Done()
		}
		if fault := scsi.ParseSense(reply.Sense); reply.Status != iscsi.Good && fault.Key == scsi.HardwareError {
			t.Error(fault)
		}
	})
}
