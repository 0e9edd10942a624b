package layout

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/osdfs/osdfs/layout/internal/text"
	"github.com/osdfs/osdfs/layout/internal/value"
)

type option int

const (
	delimiterOption option = iota
	quoteOption
	trimOption
	newlineOption
	headerOption
	skipOption
	unitsOption
	footerOption
	blankOption
	encodingOption
	decimalOption
	dateOption
	centuryOption
	nullOption
	checkOption
	optionCount
)

var optionNames = [optionCount]string{
	"delimiter", "quote", "trim", "newline", "header", "skip", "units", "footer", "blank", "encoding", "decimal", "date", "century", "null", "check",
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
	// mixedEncoding is UTF-8 with stray bytes of Windows-1252.
	mixedEncoding = "utf-8+windows-1252"

	// emptyNull is how null="" is kept, since an option that is empty is unset.
	emptyNull = " "
)

var (
	delimiterNames = map[string]byte{"comma": ',', "semicolon": ';', "tab": '\t', "pipe": '|', "space": ' ', "colon": ':'}
	quoteNames     = map[string]byte{"double": '"', "single": '\'', "none": 0}

	choices = [optionCount][]string{
		newlineOption:  {"lf", "cr"},
		headerOption:   {"yes", "no"},
		trimOption:     {"yes", "no"},
		blankOption:    {"skip", "keep"},
		encodingOption: {utf8Encoding, utf16Encoding, utf16LEEncoding, utf16BEEncoding, windowsEncoding, latinEncoding, mixedEncoding},
		decimalOption:  {"point", "comma"},
		dateOption:     {"ymd", "dmy", "mdy"},
		checkOption:    {"yes", "no"},
	}
	// ranges are those of the options that are numbers.
	ranges   = [optionCount][2]int{skipOption: {0, 1_000_000}, unitsOption: {0, 10}, footerOption: {0, 100}, centuryOption: {100, 9900}}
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
	case skipOption, unitsOption, footerOption, centuryOption:
		n, err := strconv.Atoi(value)
		if err != nil || n < ranges[o][0] || n > ranges[o][1] {
			return "", fmt.Errorf("expected a number from %d to %d", ranges[o][0], ranges[o][1])
		}
		return strconv.Itoa(n), nil
	case nullOption:
		if len(value) > MaxName {
			return "", fmt.Errorf("expected at most %d bytes", MaxName)
		}
		return cmp.Or(strings.Trim(value, " "), emptyNull), nil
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
			value = spellWord(strings.TrimPrefix(value, emptyNull))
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
		Trim:      o[trimOption] == "yes",
	}
}

func (o *options) number(which option) int {
	n, _ := strconv.Atoi(o[which]) // canonical, or unset and so zero
	return n
}

func (o *options) rules() value.Rules {
	return value.Rules{Null: strings.TrimPrefix(o[nullOption], emptyNull), HasNull: o[nullOption] != "", Century: o.number(centuryOption)}
}

func (o *options) charset() value.Charset {
	return map[string]value.Charset{
		windowsEncoding: value.Windows, latinEncoding: value.Latin, utf16LEEncoding: value.Narrowed, utf16BEEncoding: value.Narrowed,
	}[o[encodingOption]]
}

// hasCodePage says whether the encoding in force has one byte for each character.
func (o *options) hasCodePage() bool {
	return o.charset() == value.Windows || o.charset() == value.Latin
}

func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
