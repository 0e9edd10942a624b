package layout

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
)

// Selection lists fields by index, in the order wanted. Nil stands for every
// field in order, which is the table's own bytes.
type Selection []int

// Select reads a choice of fields: "all", a bitmap of 0 and 1, or names
// between commas, in which %XX is any byte.
func (s *Schema) Select(fields string) (Selection, error) {
	var chosen Selection
	var err error
	switch {
	case fields == "all":
		return nil, nil
	case fields != "" && strings.Trim(fields, "01") == "":
		chosen, err = s.selectBitmap(fields)
	default:
		chosen, err = s.selectNames(fields)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrRequest, err)
	}
	if len(chosen) == len(s.fields) && slices.IsSorted(chosen) {
		return nil, nil
	}
	return chosen, nil
}

func (s *Schema) selectBitmap(bitmap string) (Selection, error) {
	if len(bitmap) > len(s.fields) {
		return nil, fmt.Errorf("the bitmap has %d bits, but the table has %d fields", len(bitmap), len(s.fields))
	}
	var chosen Selection
	for i, bit := range bitmap {
		if bit == '1' {
			chosen = append(chosen, i)
		}
	}
	if chosen == nil {
		return nil, fmt.Errorf("the bitmap %s chooses no field", excerpt(bitmap))
	}
	return chosen, nil
}

func (s *Schema) selectNames(list string) (Selection, error) {
	var chosen Selection
	for escaped := range strings.SplitSeq(list, ",") {
		name := unescape(escaped)
		index, err := s.find(name)
		if err != nil {
			return nil, err
		}
		if slices.Contains(chosen, index) {
			return nil, fmt.Errorf("the field %s is chosen twice", excerpt(name))
		}
		chosen = append(chosen, index)
	}
	return chosen, nil
}

func (s *Schema) find(name string) (int, error) {
	var loose []int
	for i, f := range s.fields {
		if f.name == name {
			return i, nil
		}
		if sameName(f.name, name) {
			loose = append(loose, i)
		}
	}
	switch len(loose) {
	case 0:
		return 0, fmt.Errorf("no field is named %s; %s", excerpt(name), s.describeFields())
	case 1:
		return loose[0], nil
	}
	return 0, fmt.Errorf("%s could be %s or %s: spell it exactly",
		excerpt(name), excerpt(s.fields[loose[0]].name), excerpt(s.fields[loose[1]].name))
}

func sameName(a, b string) bool {
	return strings.EqualFold(strings.TrimSpace(a), strings.TrimSpace(b))
}

func (s *Schema) describeFields() string {
	const shown = 20
	if len(s.fields) == 0 {
		return "the table has no fields yet"
	}
	var names []string
	for _, f := range s.fields[:min(shown, len(s.fields))] {
		names = append(names, excerpt(f.name))
	}
	if more := len(s.fields) - shown; more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	return "the fields are " + strings.Join(names, ", ")
}

// unescape decodes %XX. Any other percent sign stands for itself.
func unescape(s string) string {
	var name []byte
	for i := 0; i < len(s); i++ {
		if s[i] == '%' && i+3 <= len(s) {
			if b, err := hex.DecodeString(s[i+1 : i+3]); err == nil {
				name, i = append(name, b[0]), i+2
				continue
			}
		}
		name = append(name, s[i])
	}
	return string(name)
}
