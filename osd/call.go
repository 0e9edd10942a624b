package osd

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/layout/expr"
	"github.com/osdfs/osdfs/osd/internal/function"
)

// ResultExtension ends the name of a function's result.
const ResultExtension = "out"

// Members says how a function is given the members of a collection: its regular files that the
// user can find and read, oldest first.
type Members uint8

// The ways.
const (
	// Joined gives one instance their bytes, one after the other.
	Joined Members = iota
	// Archived gives one instance a tar archive of them, under their paths in the partition.
	Archived
	// Separate gives each an instance of its own, with its path for a name. Several run at once,
	// and their outputs follow each other in the members' order.
	Separate
)

// ParseMembers reads "joined", "tar" or "each".
func ParseMembers(name string) (Members, error) {
	if i := slices.Index([]string{Joined: "joined", Archived: "tar", Separate: "each"}, name); i >= 0 {
		return Members(i), nil
	}
	return 0, errors.New("members are joined, tar or each")
}

// Call says what function is to run on what of an object.
type Call struct {
	// Function is what Invocation returns. If it is empty, the object's FunctionAttribute says.
	Function string
	// Session, if it has Fields, makes the input that session of a table.
	Session layout.Request
	// First and Last are bytes of the input, from 1. Zero leaves that end open.
	First, Last int64
	Members     Members
}

// Invocation joins a function's name and its arguments with commas. One that has a comma or
// starts with a double quote goes in double quotes, with those in it doubled.
func Invocation(name string, arguments ...string) string {
	for _, argument := range arguments {
		if strings.Contains(argument, ",") || strings.HasPrefix(argument, `"`) {
			argument = `"` + strings.ReplaceAll(argument, `"`, `""`) + `"`
		}
		name += "," + argument
	}
	return name
}

// splitInvocation returns the name, and then the arguments.
func splitInvocation(text string) (words []string, err error) {
	if len(text) > function.MaxArguments || strings.Contains(text, "\x00") {
		return nil, fmt.Errorf("%w: a function's arguments are at most 8 KiB, and have no NUL", ErrInvalid)
	}
	for more := true; more; {
		var word string
		for isFirst := true; strings.HasPrefix(text, `"`); isFirst = false {
			part, rest, closed := strings.Cut(text[1:], `"`)
			if !isFirst {
				word += `"`
			}
			if word, text = word+part, rest; !closed || rest != "" && rest[0] != ',' && rest[0] != '"' {
				return nil, fmt.Errorf("%w: a quoted argument ends with its quote, and one inside it is doubled", ErrInvalid)
			}
		}
		var plain string
		plain, text, more = strings.Cut(text, ",")
		words = append(words, word+plain)
	}
	return words, checkFunctionName(words[0])
}

// ParseBytes reads A-B or A-.
func ParseBytes(text string) (first, last int64, err error) {
	from, to, isRange := strings.Cut(text, "-")
	a, firstErr := strconv.ParseUint(from, 10, 63)
	b, lastErr := strconv.ParseUint(to, 10, 63)
	if !isRange || firstErr != nil || a == 0 || to != "" && (lastErr != nil || b < a) {
		return 0, 0, errors.New("write bytes as A-B or A-, where the first byte is 1 and B is at least A")
	}
	return int64(a), int64(b), nil
}

// ParseCall reads what follows a file's name and an @ in that of a result: [FIELDS@][OPTION@]...
// with run or run=NAME[,ARG...] among the options, and then .out.
func ParseCall(name string) (c Call, err error) {
	parts := strings.Split(strings.TrimSuffix(name, "."+ResultExtension), "@")
	session, format, seen := []string{allFields}, layout.Own.String(), map[string]bool{}
	if len(parts) > 1 && !strings.Contains(parts[0], "=") && (parts[0] != "run" || slices.ContainsFunc(parts[1:], isRunOption)) {
		session[0], parts = parts[0], parts[1:]
	}
	for _, option := range parts {
		key, value, hasValue := strings.Cut(expr.Unescape(option, "/@"), "=")
		switch key {
		case "run":
			if c.Function = value; hasValue {
				_, err = splitInvocation(value)
			}
		case "bytes":
			c.First, c.Last, err = ParseBytes(value)
		case "members":
			c.Members, err = ParseMembers(value)
		case "as":
			format = value
			_, err = layout.ParseFormat(value)
		case "rows", "where", "for":
			session = append(session, option)
		default:
			err = errors.New("a result has run=, bytes=, members=, as=, rows=, where= and for=; an @ in an argument is written %40")
		}
		if err == nil && seen[key] {
			err = errors.New("it is given twice")
		}
		if seen[key] = true; err != nil {
			return c, fmt.Errorf("%w: the option %.60q: %s", layout.ErrRequest, option, strings.TrimPrefix(err.Error(), layout.ErrRequest.Error()+": "))
		}
	}
	if !seen["run"] {
		return c, fmt.Errorf("%w: a name that ends in .out has run=NAME, or run for the default function", layout.ErrRequest)
	}
	if len(session) > 1 || session[0] != allFields || seen["as"] {
		c.Session, err = layout.ParseRequest(strings.Join(session, "@") + "." + format)
	}
	return c, err
}

func isRunOption(option string) bool { return option == "run" || strings.HasPrefix(option, "run=") }
