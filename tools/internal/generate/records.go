package generate

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/pingcap/go-tpc/tpch/dbgen"
)

// The schemas of TPC-H's tables as binary records.
const (
	LineitemSchema = "orderkey:int64,partkey:int32,suppkey:int32,linenumber:int32," +
		"quantity:decimal(15,2),extendedprice:decimal(15,2),discount:decimal(15,2),tax:decimal(15,2),returnflag:char(1),linestatus:char(1)," +
		"shipdate:date,commitdate:date,receiptdate:date,shipinstruct:char(25),shipmode:char(10),comment:text"
	PartSchema = "partkey:int32,name:text,mfgr:char(25),brand:char(10),type:char(25),size:int32,container:char(10),retailprice:decimal(15,2),comment:text"
)

// LineitemRecords writes lineitem in LineitemSchema.
func LineitemRecords(w io.Writer, scale int64) error {
	return tpch(dbgen.TLine, recordLoader{bufio.NewWriterSize(w, 1<<20)}, scale)
}

// PartRecords writes part in PartSchema.
func PartRecords(w io.Writer, scale int64) error {
	return tpch(dbgen.TPart, recordLoader{bufio.NewWriterSize(w, 1<<20)}, scale)
}

type record []byte

func (r record) short(n int64) record { return binary.LittleEndian.AppendUint32(r, uint32(n)) }
func (r record) long(n int64) record  { return binary.LittleEndian.AppendUint64(r, uint64(n)) }
func (r record) text(s string) record { return append(r.short(int64(len(s))), s...) }

func (r record) char(s string, length int) record {
	return append(append(r, s...), make([]byte, length-len(s))...)
}

func (r record) date(s string) record {
	t, _ := time.Parse(time.DateOnly, s) // the generator spells no other
	return r.short(t.Unix() / (24 * 60 * 60))
}

type recordLoader struct{ *bufio.Writer }

func (l recordLoader) Load(item any) error {
	r := record(l.AvailableBuffer())
	switch item := item.(type) {
	case *dbgen.Order:
		for _, x := range item.Lines {
			r = r.long(int64(x.OKey)).short(int64(x.PartKey)).short(int64(x.SuppKey)).short(int64(x.LCnt))
			r = r.long(100 * int64(x.Quantity)).long(int64(x.EPrice)).long(int64(x.Discount)).long(int64(x.Tax))
			r = r.char(fmt.Sprintf("%c%c", x.RFlag, x.LStatus), 2).date(x.SDate).date(x.CDate).date(x.RDate)
			r = r.char(x.ShipInstruct, 25).char(x.ShipMode, 10).text(x.Comment)
		}
	case *dbgen.Part:
		r = r.short(int64(item.PartKey)).text(item.Name).char(item.Mfgr, 25).char(item.Brand, 10).char(item.Type, 25)
		r = r.short(int64(item.Size)).char(item.Container, 10).long(int64(item.RetailPrice)).text(item.Comment)
	}
	_, err := l.Write(r)
	return err
}
