package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/tools/internal/generate"
)

// digits writes Oasa's data: 200 MB of values from 0 to 9.
func digits(w io.Writer, scale int64) error {
	out, rng := bufio.NewWriter(w), rand.New(rand.NewPCG(3, 3))
	for range scale * 200_000_000 {
		_ = out.WriteByte('0' + byte(rng.IntN(10))) // Flush reports it
	}
	return out.Flush()
}

func (b *bench) functions() ([]result, error) {
	data, err := generate.Kept(b.directory, "digits", b.scale, digits)
	if err != nil {
		return nil, err
	}
	examples, ours := filepath.Join(filepath.Dir(b.program), "functions"), filepath.Join(b.mountPoint, "digits")
	if err := errors.Join(b.load(data, "digits", ""), execute("cp", filepath.Join(examples, "select.wasm"), filepath.Join(b.mountPoint, ".osd/functions/select"))); err != nil {
		return nil, err
	}
	nativeProgram := filepath.Join(examples, "select-native")
	native := side{prepare: func() error { return errors.Join(b.chill(), warm(nativeProgram)()) }, command: []string{"sh", "-c", `exec "$0" 2 < "$1"`, nativeProgram, data}}
	var results []result
	for i, s := range []side{b.first(ours + "@run=select,2.out"), {prepare: b.chill, command: []string{b.program, "run", "select", "--in", ours, "--", "2"}}} {
		// Both sides have their programs at hand, and neither its data.
		s.prepare = func() error { return errors.Join(b.chill(), warm(b.program)()) }
		r, err := b.contend(contest{
			result: result{work: "Selecting 20% of 200 MB in C, by " + [...]string{"cat", "osdfs run"}[i] + ", first", peer: "the same C, native, on the host, first", must: [...]float64{2.5, 0}[i], goal: [...]float64{1.5, 0}[i], isCost: true},
			ours:   s, theirs: native, expected: outputOf(native.command...),
		})
		if results = append(results, r); err != nil {
			return nil, err
		}
	}
	r, err := b.smallObjects(nativeProgram)
	return append(results, r), err
}

// smallObjects compares one request on a collection with a program that reads its members.
func (b *bench) smallObjects(native string) (result, error) {
	const files, fileBytes = 100_000, 200
	partition := filepath.Join(b.mountPoint, "small")
	collection, list := filepath.Join(partition, ".osd/collections/all"), filepath.Join(b.directory, "small.list")
	log.Print("making files in ", partition)
	err := errors.Join(os.Mkdir(partition, 0o755), os.Mkdir(collection, 0o755))
	var paths []byte
	rng, content := rand.New(rand.NewPCG(4, 4)), make([]byte, fileBytes)
	for i := 0; i < files && err == nil; i++ {
		for j := range content {
			content[j] = '0' + byte(rng.IntN(10))
		}
		path := filepath.Join(partition, folderOf(i), fmt.Sprint("f", i))
		if paths = append(paths, path+"\x00"...); i%filesInAFolder == 0 {
			err = os.Mkdir(filepath.Dir(path), 0o755)
		}
		err = errors.Join(err, os.WriteFile(path, content, 0o644), unix.Setxattr(path, "user.osd.collections", []byte("all"), 0))
	}
	if err = errors.Join(err, os.WriteFile(list, paths, 0o644)); err != nil {
		return result{}, err
	}
	oneByOne := side{prepare: b.chill, command: []string{"sh", "-c", `xargs -0 cat < "$1" | "$0" 2`, native, list}}
	r, err := b.contend(contest{
		result: result{work: "Selecting in 100,000 files of 200 bytes, first", peer: "reading them one by one, first"},
		ours:   b.first(collection + "@run=select,2.out"), theirs: oneByOne, expected: outputOf(oneByOne.command...),
	})
	return r, errors.Join(err, os.Remove(list))
}
