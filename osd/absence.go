package osd

import "hash/maphash"

// maxHashedNames bounds what one directory's absence takes.
const maxHashedNames = 1 << 16

// absence knows names that a directory lacks, and so spares making a file two queries.
type absence struct {
	// missed is the last name that was not found.
	missed string
	// hashes has those of all names that the directory has ever had, unless it is nil.
	hashes map[uint32]struct{}
}

var nameSeed = maphash.MakeSeed()

func hashOf(name string) uint32 { return uint32(maphash.String(nameSeed, name)) }

func (a *absence) lacks(name string) bool {
	if a == nil || a.hashes == nil {
		return a != nil && a.missed == name
	}
	_, mayHave := a.hashes[hashOf(name)]
	return !mayHave
}

func (a *absence) add(name string) {
	if a == nil {
		return
	}
	if a.missed = ""; len(a.hashes) >= maxHashedNames {
		a.hashes = nil
	} else if a.hashes != nil {
		a.hashes[hashOf(name)] = struct{}{}
	}
}

func (o *object) noteMiss(name string) {
	if o.absence == nil && o.isDirectory() {
		o.absence = &absence{}
	}
	if o.absence != nil {
		o.absence.missed = name
	}
}
