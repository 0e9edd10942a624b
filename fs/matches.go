package fs

import (
	"errors"
	"fmt"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// A collection's members and a query's matches are links named after their files. Of those
// that share a name the oldest has it, and the others are marked with their IDs, as in
// report~1002a.csv. A marked name always works, so none goes stale as others come and go.
// A member that joined under its marked name, or when its own was taken, stays aside: marked.

const (
	mark = "~"
	// searchPage is how many matches are asked for at a time.
	searchPage = 1 << 15
)

func hexadecimal(id osd.ID) string { return strconv.FormatUint(id.Object, 16) }

func markedName(m *osd.Match) string {
	extension := path.Ext(m.Name)
	if len(extension) > osd.MaxName/2 || extension == m.Name || strings.Contains(extension, mark) {
		extension = ""
	}
	stem, suffix := strings.TrimSuffix(m.Name, extension), mark+hexadecimal(m.ID)+extension
	end := min(len(stem), osd.MaxName-len(suffix))
	for least := end - utf8.UTFMax + 1; end < len(stem) && end > least && !utf8.RuneStart(stem[end]); {
		end--
	}
	return stem[:end] + suffix
}

// markIn returns the ID in what could be a marked name, or zero.
func markIn(name string) uint64 {
	at := strings.LastIndex(name, mark)
	digits, _, _ := strings.Cut(name[at+1:], ".")
	if id, err := strconv.ParseUint(digits, 16, 63); err == nil && at >= 0 && id >= osd.FirstID {
		return id
	}
	return 0
}

// needsMark says whether a name would not lead to its file, even if no other had it.
func needsMark(name string) bool { return name == "" || name == controlName || markIn(name) != 0 }

// request is the search that a directory in .osd lists.
func (n *node) request(in *fuse.InHeader, limit int) osd.SearchRequest {
	return osd.SearchRequest{Container: n.container(), Where: n.control.text, User: user(in), Limit: limit}
}

func (f *filesystem) searchOne(r osd.SearchRequest) (osd.Match, error) {
	matches, _, err := f.device.Search(r)
	if len(matches) == 0 && err == nil {
		err = osd.ErrNotFound
	}
	if err != nil {
		return osd.Match{}, err
	}
	return matches[0], nil
}

func (f *filesystem) matchNamed(in *fuse.InHeader, parent node, name string) (osd.Match, error) {
	r := parent.request(in, 1)
	if r.Object = markIn(name); r.Object == 0 {
		r.Name = name
	}
	match, err := f.searchOne(r)
	if err == nil && r.Object != 0 && markedName(&match) != name {
		err = osd.ErrNotFound
	}
	if alias, ok := f.aliasOf(in, parent, name); ok && errors.Is(err, osd.ErrNotFound) {
		r.Name, r.Object = "", alias.Object
		return f.searchOne(r)
	}
	return match, err
}

// objectNamed finds a file of .osd/objects. A regular one is itself, for it may have no other
// name. A directory can have only one, and so is a link.
func (f *filesystem) objectNamed(in *fuse.InHeader, parent node, name string) (node, error) {
	r := parent.request(in, 1)
	if r.Object, _ = strconv.ParseUint(name, 16, 63); hexadecimal(osd.ID{Object: r.Object}) != name || r.Object == 0 {
		return node{}, osd.ErrNotFound
	}
	match, err := f.searchOne(r)
	if err != nil || match.Mode&unix.S_IFMT == unix.S_IFREG {
		return node{id: match.ID}, err
	}
	return f.linkTo(in, parent, name, &match)
}

// pathWithin is a match's path from its container on, with a slash before it.
func pathWithin(m *osd.Match) string {
	if m.Name == "" {
		return path.Join(m.Directory[m.Within:], "/", controlName, objectsName, hexadecimal(m.ID))
	}
	return m.Directory[m.Within:] + "/" + m.Name
}

func (f *filesystem) absolutePath(m *osd.Match) string {
	return f.mountPoint + m.Directory[:m.Within] + pathWithin(m)
}

// linkTo gives an absolute target, which can be used from anywhere. A container has its own
// mounts and may see ours at any path, so there it is relative.
func (f *filesystem) linkTo(in *fuse.InHeader, parent node, name string, m *osd.Match) (node, error) {
	target := f.absolutePath(m)
	if theirs, err := mountsOf(strconv.Itoa(int(in.Pid))); err != nil || theirs != ownMounts() {
		depth := map[controlKind]int{objectsDirectory: 2, collectionDirectory: 3, resultDirectory: 3}[parent.control.kind]
		if parent.is(resultDirectory) && parent.id.Object != 0 {
			depth *= 2
		}
		target = strings.Repeat("../", depth) + pathWithin(m)[1:]
	}
	if len(target) >= unix.PathMax {
		return node{}, fmt.Errorf("%w, and a link's target at most %d", osd.ErrNameTooLong, unix.PathMax-1)
	}
	n, err := f.madeUp(parent, name, linkFile, target)
	n.control.stat.ID, n.control.stat.UID, n.control.stat.GID = m.ID, m.UID, m.GID
	return n, err
}

func mountsOf(process string) (string, error) { return os.Readlink("/proc/" + process + "/ns/mnt") }

var ownMounts = sync.OnceValue(func() string {
	mounts, _ := mountsOf("self") // without /proc, all links are relative
	return mounts
})

// pager returns a function that gives the next matches of a search, and none at its end.
func (f *filesystem) pager(r osd.SearchRequest) func() ([]osd.Match, error) {
	ended := false
	return func() ([]osd.Match, error) {
		if ended {
			return nil, nil
		}
		matches, more, err := f.device.Search(r)
		if ended = !more && err == nil; more && err == nil {
			r.After = matches[len(matches)-1].Inode
		}
		return matches, err
	}
}
