package expr

import "unicode/utf8"

// Matches says whether all of a text is like a pattern, in which % is any run of
// characters, _ is any one, and a backslash takes the next as it is.
func Matches(text []byte, pattern string) bool {
	// Only the last % ever needs to take more, so no pattern takes long.
	at, next, retryAt, retryNext := 0, 0, -1, 0
	for at < len(text) {
		literal := next
		if next+1 < len(pattern) && pattern[next] == '\\' {
			literal++
		}
		switch {
		case next < len(pattern) && pattern[next] == '%':
			next++
			retryAt, retryNext = at, next
		case next < len(pattern) && pattern[next] == '_':
			_, n := utf8.DecodeRune(text[at:])
			at, next = at+n, next+1
		case next < len(pattern) && pattern[literal] == text[at]:
			at, next = at+1, literal+1
		case retryAt < 0:
			return false
		default:
			_, n := utf8.DecodeRune(text[retryAt:])
			retryAt += n
			at, next = retryAt, retryNext
		}
	}
	for next < len(pattern) && pattern[next] == '%' {
		next++
	}
	return next == len(pattern)
}
