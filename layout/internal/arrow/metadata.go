package arrow

import (
	"slices"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/osdfs/osdfs/layout/internal/vector"
)

// The numbers, and the order of each table's slots, are those of Arrow's
// Schema.fbs, Message.fbs and File.fbs.
const (
	metadataV5 = 4

	schemaHeader, recordBatchHeader = 1, 3

	intType, floatType, binaryType, utf8Type, boolType = 2, 3, 4, 5, 6
	decimalType, dateType, timestampType               = 7, 8, 10

	singlePrecision, doublePrecision = 1, 2
	dayUnit, defaultDateUnit         = 0, 1
	microsecondUnit                  = 2
)

type offset = flatbuffers.UOffsetT

// addType returns a field's member of the union of types.
func addType(b *flatbuffers.Builder, f *vector.Field) (byte, offset) {
	var zone offset
	if f.Zoned {
		zone = b.CreateString("UTC")
	}
	b.StartObject(3)
	switch f.Kind {
	case vector.Bool:
		return boolType, b.EndObject()
	case vector.Int, vector.Uint:
		b.PrependInt32Slot(0, int32(f.Bits), 0)
		b.PrependBoolSlot(1, f.Kind == vector.Int, false)
		return intType, b.EndObject()
	case vector.Float:
		b.PrependInt16Slot(0, map[int]int16{32: singlePrecision, 64: doublePrecision}[f.Bits], 0)
		return floatType, b.EndObject()
	case vector.Date:
		b.PrependInt16Slot(0, dayUnit, defaultDateUnit)
		return dateType, b.EndObject()
	case vector.Timestamp:
		b.PrependInt16Slot(0, microsecondUnit, 0)
		b.PrependUOffsetTSlot(1, zone, 0)
		return timestampType, b.EndObject()
	case vector.Decimal: // of 128 bits, by default
		b.PrependInt32Slot(0, int32(f.Precision), 0)
		b.PrependInt32Slot(1, int32(f.Scale), 0)
		return decimalType, b.EndObject()
	case vector.Text:
		return utf8Type, b.EndObject()
	}
	return binaryType, b.EndObject()
}

func addSchema(b *flatbuffers.Builder, fields []vector.Field) offset {
	var added []offset
	children := b.CreateVectorOfTables(nil)
	for i := range fields {
		name := b.CreateString(fields[i].Name)
		kind, details := addType(b, &fields[i])
		b.StartObject(7)
		b.PrependUOffsetTSlot(0, name, 0)
		b.PrependBoolSlot(1, fields[i].Nullable, false)
		b.PrependByteSlot(2, kind, 0)
		b.PrependUOffsetTSlot(3, details, 0)
		b.PrependUOffsetTSlot(5, children, 0)
		added = append(added, b.EndObject())
	}
	list := b.CreateVectorOfTables(added)
	b.StartObject(4)
	b.PrependUOffsetTSlot(1, list, 0)
	return b.EndObject()
}

// addStructs adds a vector of structures, each of so many 64-bit numbers.
func addStructs(b *flatbuffers.Builder, structs [][]int64, numbers int) offset {
	b.StartVector(8*numbers, len(structs), 8)
	for _, s := range slices.Backward(structs) {
		for _, number := range slices.Backward(s) {
			b.PrependInt64(number)
		}
	}
	return b.EndVector(len(structs))
}

func finishMessage(b *flatbuffers.Builder, kind byte, header offset, body int64) []byte {
	b.StartObject(5)
	b.PrependInt16Slot(0, metadataV5, 0)
	b.PrependByteSlot(1, kind, 0)
	b.PrependUOffsetTSlot(2, header, 0)
	b.PrependInt64Slot(3, body, 0)
	b.Finish(b.EndObject())
	return b.FinishedBytes()
}

func schemaMessage(fields []vector.Field) []byte {
	b := flatbuffers.NewBuilder(0)
	return finishMessage(b, schemaHeader, addSchema(b, fields), 0)
}

// batchMessage takes each column's length and nulls, and each buffer's offset
// and length.
func batchMessage(rows int64, nodes, buffers [][]int64, body int64) []byte {
	b := flatbuffers.NewBuilder(0)
	nodeList, bufferList := addStructs(b, nodes, 2), addStructs(b, buffers, 2)
	b.StartObject(5)
	b.PrependInt64Slot(0, rows, 0)
	b.PrependUOffsetTSlot(1, nodeList, 0)
	b.PrependUOffsetTSlot(2, bufferList, 0)
	return finishMessage(b, recordBatchHeader, b.EndObject(), body)
}

// footerOf takes each record batch's offset, and the lengths of its metadata and
// its body. The first length has 32 bits, and padding that makes them 64.
func footerOf(fields []vector.Field, blocks [][]int64) []byte {
	b := flatbuffers.NewBuilder(0)
	schema, dictionaries, batches := addSchema(b, fields), addStructs(b, nil, 3), addStructs(b, blocks, 3)
	b.StartObject(5)
	b.PrependInt16Slot(0, metadataV5, 0)
	b.PrependUOffsetTSlot(1, schema, 0)
	b.PrependUOffsetTSlot(2, dictionaries, 0)
	b.PrependUOffsetTSlot(3, batches, 0)
	b.Finish(b.EndObject())
	return b.FinishedBytes()
}
