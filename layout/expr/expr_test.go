package expr

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"
)

// spell writes a node so that it parses to the same.
func spell(n *Node) string {
	var parts []string
	for _, child := range n.Children {
		parts = append(parts, spell(child))
	}
	for _, o := range n.Operands {
		quote := [...]string{Name: `"`, Text: "'", Bytes: ""}[o.Kind]
		if o.Kind == Bytes {
			o.Value = fmt.Sprintf("x'%x'", o.Value)
		} else if quote != "" {
			o.Value = quote + strings.ReplaceAll(o.Value, quote, quote+quote) + quote
		}
		parts = append(parts, o.Value)
	}
	switch n.Op {
	case Not:
		return "not " + parts[0]
	case In:
		return parts[0] + " in (" + strings.Join(parts[1:], ",") + ")"
	case IsNull:
		return parts[0] + " is null"
	case And, Or:
		return "(" + strings.Join(parts, [...]string{And: " and ", Or: " or "}[n.Op]) + ")"
	}
	return strings.Join(parts, [...]string{Equal: "=", Less: "<", LessOrEqual: "<=", Greater: ">", GreaterOrEqual: ">=", Like: " like "}[n.Op])
}

var meanings = map[string]string{
	"a=1 or b<2 and not c":            `("a"=1 or ("b"<2 and not "c"=true))`,
	"(a != 'it''s' OR b<>-1.5e3)":     `(not "a"='it''s' or not "b"=-1.5e3)`,
	`3 <= "unit ""price"""`:           `"unit ""price""">=3`,
	"a not between 1 and 2 and b":     `(not ("a">=1 and "a"<=2) and "b"=true)`,
	"user.größe not in(1,'x', TRUE)":  `not "user.größe" in (1,'x',true)`,
	"d>=2024-01-31 and d<date '2025'": `("d">='2024-01-31' and "d"<'2025')`,
	"t>2024-01-31 09:00 or b":         `("t">'2024-01-31 09:00' or "b"=true)`,
	"x = X'00fF'":                     `"x"=x'00ff'`,
	"notes is not null":               `not "notes" is null`,
	"a like '%x_'":                    `"a" like '%x_'`,
}

func TestMeanings(t *testing.T) {
	for source, want := range meanings {
		if node, err := Parse(source); err != nil || spell(node) != want {
			t.Errorf("%s: %v, want %s", source, err, want)
		}
	}
}

var mistakes = map[string]string{
	"":              "column 1: expected a name or a value, found the end",
	"é = = 1":       "column 5: expected a name or a value",
	"a = 'x":        "column 5: this quote is never closed",
	"(a = 1":        "column 7: expected a closing parenthesis",
	"a = 1; drop b": "column 6: expected and, or, or the end",
	"1 = 1":         "column 1: a condition needs a name",
	"a = null":      "write is null",
	"a in (b)":      "column 7: expected a value",
	"a = 12abc":     "column 5: expected a number",
	"a = 1e9999":    "an exponent of at most three digits",
	"a like b":      "a pattern in single quotes",

	strings.Repeat("not ", MaxDepth+1) + "a": fmt.Sprintf("column %d: an expression has at most 64 levels", 4*MaxDepth+1),
	strings.Repeat("(", MaxBytes):            "column 65: an expression has at most 64 levels",
	strings.Repeat(" ", MaxBytes) + "a":      "at most 64 KiB",
}

func TestMistakesAreNamedWithTheirPlace(t *testing.T) {
	for source, want := range mistakes {
		if _, err := Parse(source); !errors.Is(err, ErrSyntax) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want %s", source, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, cases := range []map[string]string{meanings, mistakes} {
		for source := range cases {
			f.Add(source[:min(len(source), 300)])
		}
	}
	f.Fuzz(func(t *testing.T, source string) {
		node, err := Parse(source)
		if err != nil {
			if !errors.Is(err, ErrSyntax) || !strings.Contains(err.Error(), "column ") {
				t.Fatal(err)
			}
			return
		}
		// Its spelling has more parentheses, and may pass a limit by them.
		if again, err := Parse(spell(node)); err != nil && !strings.Contains(err.Error(), "at most 64") || err == nil && spell(again) != spell(node) {
			t.Fatalf("%s does not read back: %v", spell(node), err)
		}
	})
}

func FuzzMatches(f *testing.F) {
	f.Add("größe 50%", `g__%e 50\%`)
	f.Add("aaab\n", "%a%ab_")
	f.Add(`a\`, `%\`)
	f.Add("", "_")
	f.Fuzz(func(t *testing.T, text, pattern string) {
		if !utf8.ValidString(text) || !utf8.ValidString(pattern) {
			return
		}
		translated := regexp.MustCompile(`(?s)\\.|.`).ReplaceAllStringFunc(pattern, func(token string) string {
			if wildcard, ok := map[string]string{"%": ".*", "_": ".", `\`: `\\`}[token]; ok {
				return wildcard
			}
			return regexp.QuoteMeta(strings.TrimPrefix(token, `\`))
		})
		if want, err := regexp.MatchString("(?s)^"+translated+"$", text); err == nil && Matches([]byte(text), pattern) != want {
			t.Fatalf("%q like %q is not %v", text, pattern, want)
		}
	})
}
