package layout

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/charmap"

	"github.com/osdfs/osdfs/layout/internal/text"
)

type option int

const (
	delimiterOption option = iota
	quoteOption
	newlineOption
	headerOption
	skipOption
	encodingOption
	decimalOption
	dateOption
	nullOption
	checkOption
	optionCount
)

var optionNames = [optionCount]string{
	"delimiter", "quote", "newline", "header", "skip", "encoding", "decimal", "date", "null", "check",
}

// options holds each option in its one canonical spelling, or "" if it is unset.
type options [optionCount]string

const (
	utf8Encoding    = "utf-8"
	utf16LEEncoding = "utf-16le"
	utf16BEEncoding = "utf-16be"
	// utf16Encoding leaves the byte order to be found.
	utf16Encoding   = "utf-16"
	windowsEncoding = "windows-1252"
	latinEncoding   = "latin-1"

	maxSkip = 1_000_000
)

var (
	delimiterNames = map[string]byte{"comma": ',', "semicolon": ';', "tab": '\t', "pipe": '|', "space": ' ', "colon": ':'}
	quoteNames     = map[string]byte{"double": '"', "single": '\'', "none": 0}

	choices = [optionCount][]string{
		newlineOption:  {"lf", "cr"},
		headerOption:   {"yes", "no"},
		encodingOption: {utf8Encoding, utf16Encoding, utf16LEEncoding, utf16BEEncoding, windowsEncoding, latinEncoding},
		decimalOption:  {"point", "comma"},
		dateOption:     {"ymd", "dmy", "mdy"},
		checkOption:    {"yes", "no"},
	}
	synonyms = map[string]string{
		"true": "yes", "false": "no", "crlf": "lf", "dot": "point", ".": "point", ",": "comma", "iso": "ymd",
		"utf8": utf8Encoding, "ascii": utf8Encoding, "utf16": utf16Encoding, "utf16le": utf16LEEncoding, "utf16be": utf16BEEncoding,
		"cp1252": windowsEncoding, "latin1": latinEncoding, "iso-8859-1": latinEncoding,
	}
)

// canonical checks an option's value, and returns its canonical spelling.
func (o option) canonical(value string) (string, error) {
	switch o {
	case delimiterOption:
		return canonicalCharacter(value, delimiterNames, "comma, semicolon, tab, pipe, space, colon")
	case quoteOption:
		return canonicalCharacter(value, quoteNames, "double, single, none")
	case skipOption:
		n, err := strconv.Atoi(value)
		if err != nil || n < 0 || n > maxSkip {
			return "", fmt.Errorf("expected a number of lines up to %d", maxSkip)
		}
		return strconv.Itoa(n), nil
	case nullOption:
		if len(value) > MaxName {
			return "", fmt.Errorf("expected at most %d bytes", MaxName)
		}
		return value, nil
	default:
		value = strings.ToLower(value)
		if synonym, ok := synonyms[value]; ok {
			value = synonym
		}
		if !slices.Contains(choices[o], value) {
			return "", fmt.Errorf("expected one of %s", strings.Join(choices[o], ", "))
		}
		return value, nil
	}
}

func canonicalCharacter(value string, names map[string]byte, list string) (string, error) {
	if c, ok := names[strings.ToLower(value)]; ok {
		return characterName(c, names), nil
	}
	if value == `\t` {
		value = "\t"
	}
	if len(value) != 1 || value[0] == 0 || value[0] == '\n' || value[0] == '\r' || isWordRune(rune(value[0])) {
		return "", fmt.Errorf("expected one of %s, or one ASCII symbol", list)
	}
	return characterName(value[0], names), nil
}

func characterName(c byte, names map[string]byte) string {
	for name, named := range names {
		if named == c {
			return name
		}
	}
	return string(rune(c))
}

func character(name string, names map[string]byte) byte {
	if len(name) == 1 {
		return name[0]
	}
	return names[name]
}

func (o options) String() string {
	var spelled []string
	for i, value := range o {
		if value == "" {
			continue
		}
		if choices[i] == nil {
			value = spellWord(value)
		}
		spelled = append(spelled, optionNames[i]+"="+value)
	}
	return strings.Join(spelled, ",")
}

// fill sets an option unless it is set.
func (o *options) fill(which option, find func() string) {
	if o[which] == "" {
		o[which] = find()
	}
}

func (o *options) dialect() text.Dialect {
	return text.Dialect{
		Delimiter: character(o[delimiterOption], delimiterNames),
		Quote:     character(o[quoteOption], quoteNames),
		BareCR:    o[newlineOption] == "cr",
	}
}

// codePage is the single-byte encoding in force, or nil for Unicode.
func (o *options) codePage() *charmap.Charmap {
	switch o[encodingOption] {
	case windowsEncoding:
		return charmap.Windows1252
	case latinEncoding:
		return charmap.ISO8859_1
	}
	return nil
}

func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
