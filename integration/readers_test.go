package integration

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"
)

// grid is what an independent reader makes of a session: names, and rows of plain
// values. Only the columnar formats have types, and JSON without rows has no names.
type grid struct {
	names, types []string
	rows         [][]string
}

var formats = []string{"csv", "tsv", "jsonl", "arrow", "parquet"}

func readGrid(format string, data []byte) (g grid, err error) {
	switch format {
	case "arrow":
		return readArrow(data)
	case "parquet":
		table, err := pqarrow.ReadTable(context.Background(), bytes.NewReader(data), nil, pqarrow.ArrowReadProperties{}, memory.DefaultAllocator)
		if err != nil {
			return g, err
		}
		g.describe(table.Schema())
		for batches := array.NewTableReader(table, -1); batches.Next(); {
			g.add(batches.RecordBatch())
		}
		return g, nil
	}
	if !utf8.Valid(data) {
		return g, errors.New("it is not UTF-8")
	}
	if format == "jsonl" {
		return readJSONLines(data)
	}
	if g.rows = splitRFC4180(string(data), map[string]string{"csv": ",", "tsv": "\t"}[format]); len(g.rows) > 0 {
		g.names, g.rows = g.rows[0], g.rows[1:]
	}
	return g, nil
}

// splitRFC4180 tells a null from an empty string and keeps empty lines and a CR in
// quotes, none of which encoding/csv does.
func splitRFC4180(text, delimiter string) (rows [][]string) {
	var row []string
	for text != "" {
		end, cell := 0, null
		for text[end] == '"' {
			end += 2 + strings.IndexByte(text[end+1:], '"')
		}
		if end > 0 {
			cell = strings.ReplaceAll(text[1:end-1], `""`, `"`)
		} else if end = strings.IndexAny(text, delimiter+"\n"); end > 0 {
			cell = text[:end]
		}
		if row = append(row, cell); text[end] == '\n' {
			rows, row = append(rows, row), nil
		}
		text = text[end+1:]
	}
	return rows
}

func readJSONLines(data []byte) (g grid, err error) {
	for line := range bytes.Lines(data) {
		decoder := json.NewDecoder(bytes.NewReader(line))
		decoder.UseNumber()
		var tokens []string
		for {
			token, err := decoder.Token()
			if err == io.EOF && len(tokens) > 0 && tokens[len(tokens)-1] == "}" {
				break
			} else if err != nil {
				return g, fmt.Errorf("%.200q: %w", line, err)
			}
			if tokens = append(tokens, fmt.Sprint(token)); token == nil {
				tokens[len(tokens)-1] = null
			}
		}
		var row []string
		g.names = nil
		for i := 1; i+2 < len(tokens); i += 2 {
			g.names, row = append(g.names, tokens[i]), append(row, tokens[i+1])
		}
		g.rows = append(g.rows, row)
	}
	return g, nil
}

// readArrow uses the bytes where they lie.
func readArrow(data []byte) (g grid, err error) {
	reader, err := ipc.NewMappedFileReader(data)
	if err != nil {
		return g, err
	}
	g.describe(reader.Schema())
	for i := range reader.NumRecords() {
		batch, err := reader.RecordBatch(i)
		if err != nil {
			return g, err
		}
		g.add(batch)
	}
	return g, reader.Close()
}

func (g *grid) describe(schema *arrow.Schema) {
	for _, field := range schema.Fields() {
		g.names, g.types = append(g.names, field.Name), append(g.types, field.Type.String())
	}
}

func (g *grid) add(batch arrow.RecordBatch) {
	for i := range int(batch.NumRows()) {
		row := make([]string, batch.NumCols())
		for c, column := range batch.Columns() {
			row[c] = plainValue(column, i)
		}
		g.rows = append(g.rows, row)
	}
}

func plainValue(column arrow.Array, i int) string {
	if column.IsNull(i) {
		return null
	}
	switch column := column.(type) {
	case *array.Binary:
		return hex.EncodeToString(column.Value(i))
	case *array.Timestamp:
		return time.UnixMicro(int64(column.Value(i))).UTC().Format(time.RFC3339Nano)
	case *array.Decimal128:
		return column.Value(i).BigInt().String() + "e-" + strconv.Itoa(int(column.DataType().(*arrow.Decimal128Type).Scale))
	}
	return strings.Clone(column.ValueStr(i))
}

// differs says how a grid is not some rows of normal values, if it is not.
func (g *grid) differs(families []family, want [][]string) string {
	if len(g.rows) != len(want) {
		return fmt.Sprintf("it has %d rows, not %d", len(g.rows), len(want))
	}
	for i, row := range g.rows {
		if len(row) != len(families) {
			return fmt.Sprintf("row %d has %d values, not %d", i+1, len(row), len(families))
		}
		for c, got := range row {
			if got != want[i][c] && families[c].normal(got) != want[i][c] {
				return fmt.Sprintf("row %d has %q in %q, not %q", i+1, got, g.names[c], want[i][c])
			}
		}
	}
	return ""
}
