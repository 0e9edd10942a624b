package fs

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
)

const sessionSuffix = ".session"

// errNoSession means that a name has nothing to do with any file's sessions.
var errNoSession = fmt.Errorf("%w of that name", osd.ErrNotFound)

// looksLikeSession says whether a name could be a session's, given a table.
func looksLikeSession(name string) bool {
	return strings.HasSuffix(name, sessionSuffix) || strings.Contains(name, "@")
}

// parseSession reads a name as TABLE@FIELDS[@OPTION]....EXT, TABLE.session or
// TABLE.NAME.session, with the longest TABLE that is a table. It does not say
// whether the fields or the named session exist. With any error but errNoSession
// it still returns the session, to say which file the reason concerns.
func (f *filesystem) parseSession(directory osd.ID, name string) (*sessionFile, error) {
	if looksLikeResult(name) {
		return parseResult(directory, name, func(name string) (osd.Stat, error) { return f.device.Lookup(directory, name) })
	}
	var plain *sessionFile
	for end := min(len(name)-1, osd.MaxName); end > 0; end-- {
		rest := name[end:]
		if rest[0] != '@' && (rest[0] != '.' || !strings.HasSuffix(rest, sessionSuffix)) {
			continue
		}
		stat, err := f.device.Lookup(directory, name[:end])
		if errors.Is(err, osd.ErrNotFound) || err == nil && stat.Mode&unix.S_IFMT != unix.S_IFREG {
			continue
		}
		s := &sessionFile{directory: directory, table: stat.ID, tableStat: stat, sessionKey: sessionKey{target: stat.ID, name: name}}
		switch {
		case err != nil:
			return s, err
		case strings.Contains(rest, "@run="):
			return s, fmt.Errorf("%w: a function's result is FILE@run=NAME.out, of a file or a session by name; osdfs run --in takes any session", layout.ErrRequest)
		case stat.Table || stat.Heir:
			return s, s.parseRest(rest)
		case plain == nil:
			plain = s
		}
	}
	if plain != nil {
		_, why := f.device.SessionVersion(plain.table, layout.Request{})
		if !errors.Is(why, osd.ErrNotTable) {
			why = osd.ErrNotTable
		}
		return plain, why
	}
	return nil, errNoSession
}

// parseRest reads what follows the table's name.
func (s *sessionFile) parseRest(rest string) (err error) {
	if rest[0] == '.' {
		s.named, s.label = true, strings.TrimSuffix(rest, sessionSuffix)
		return nil
	}
	s.request, err = layout.ParseRequest(rest[1:])
	return err
}

// isAbsent says whether an error means that no real file has a name. A session's
// may be too long for one.
func isAbsent(err error) bool {
	return errors.Is(err, osd.ErrNotFound) || errors.Is(err, osd.ErrNameTooLong)
}

// sessionNamed returns the session that a name leads to, or nil. A real file wins.
func (f *filesystem) sessionNamed(directory osd.ID, name string) *sessionFile {
	if !looksLikeSession(name) {
		return nil
	}
	if _, err := f.device.Lookup(directory, name); !isAbsent(err) {
		return nil
	}
	session, err := f.parseSession(directory, name)
	if err == nil {
		_, err = f.findSession(session)
	}
	if err != nil {
		return nil
	}
	return session
}
