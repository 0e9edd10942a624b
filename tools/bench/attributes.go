package main

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/tools/internal/crowd"
)

const (
	tagName        = "user.project"
	matches        = 100
	filesInAFolder = 1000
)

// tagOf scatters the tags of so many files, such that each is that of 100.
func tagOf(file, files int) string { return "p" + strconv.Itoa(file*7919%(files/matches)) }

func folderOf(file int) string { return "d" + strconv.Itoa(file/filesInAFolder) }

func tagFiles(directory string, files int) (err error) {
	log.Print("tagging files in ", directory)
	for i := 0; i < files && err == nil; i++ {
		path := filepath.Join(directory, folderOf(i), "f"+strconv.Itoa(i))
		if i%filesInAFolder == 0 {
			err = os.MkdirAll(filepath.Dir(path), 0o755)
		}
		err = errors.Join(err, os.WriteFile(path, nil, 0o644), unix.Setxattr(path, tagName, []byte(tagOf(i, files)), 0))
	}
	return err
}

func (b *bench) searches() (results []result, err error) {
	const files = 100_000
	host, ours := filepath.Join(b.directory, "tagged"), filepath.Join(b.mountPoint, "tagged")
	defer func() { err = errors.Join(err, os.RemoveAll(host)) }()
	if err := errors.Join(tagFiles(host, files), tagFiles(ours, files), b.chill()); err != nil {
		return nil, err
	}
	const scan, where = `getfattr -R --absolute-names -n ` + tagName + ` "$0" 2> /dev/null | grep -B 1 '="p77"'`, "project = 'p77'"
	const names = ` | grep -o 'f[0-9]*$' | sort`
	repeated := func(command ...string) side {
		return side{prepare: func() error { return execute(command[0], command[1:]...) }, command: command}
	}
	for work, command := range [...][]string{{b.program, "find", ours, where}, {"ls", filepath.Join(ours, ".osd/query", where)}} {
		r, err := b.contend(contest{
			result: result{work: "100 matches of 100,000 files, by " + [...]string{"osdfs find", "ls"}[work], peer: "getfattr -R and grep, cached", must: 30, goal: 100},
			ours:   repeated(command...), theirs: repeated("sh", "-c", scan, host),
			got: outputOf(append([]string{"sh", "-c", `"$@"` + names, "sh"}, command...)...), expected: outputOf("sh", "-c", scan+" | grep '^#'"+names, host),
		})
		if results = append(results, r); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// tagged returns a store of so many named files, tagged as those on the mount are.
func (b *bench) tagged(files int) (*crowd.Crowd, error) {
	log.Print("making ", files, " objects")
	c, err := crowd.New(filepath.Join(b.directory, fmt.Sprint("objects", files)))
	var partition, folder, file osd.Stat
	if err == nil {
		partition, err = c.Make(osd.Root, "tagged", osd.Template{Mode: unix.S_IFDIR | 0o755})
	}
	for i := 0; i < files && err == nil; i++ {
		if i%filesInAFolder == 0 {
			folder, err = c.Make(partition.ID, folderOf(i), osd.Template{Mode: unix.S_IFDIR | 0o755})
		}
		if err == nil {
			file, err = c.Make(folder.ID, "f"+strconv.Itoa(i), osd.Template{Mode: unix.S_IFREG | 0o644})
		}
		c.Objects = append(c.Objects, file.ID)
		err = errors.Join(err, c.SetNamed(file.ID, tagName, []byte(tagOf(i, files))), c.SetAttributes(file.ID, crowd.Attributes(1, i)...))
	}
	if err != nil {
		return nil, err
	}
	return c, c.Flush()
}

var growthWorks = [...]string{"CREATE", "SET of a new object", "GET of a new object", "Search for 100 matches", "GET of any object", "SET of any object"}

// timeGrowth times each of growthWorks once.
func timeGrowth(c *crowd.Crowd, rng *rand.Rand) (_ [len(growthWorks)]time.Duration, err error) {
	p, err := c.TimePrimary()
	each := func(count int, work func(id osd.ID) error) time.Duration {
		took, failure := crowd.Time(c.Durably(func() (err error) {
			for i := 0; i < count && err == nil; i++ {
				err = work(c.Objects[rng.IntN(len(c.Objects))])
			}
			return err
		}))
		err = errors.Join(err, failure)
		return took / time.Duration(count)
	}
	search := each(50, func(osd.ID) error {
		found, _, err := c.Search(osd.SearchRequest{Where: fmt.Sprintf("project = 'p%d'", rng.IntN(len(c.Objects)/matches)), Limit: 1000})
		if err == nil && len(found) != matches {
			return fmt.Errorf("a search found %d files", len(found))
		}
		return err
	})
	get := each(1000, func(id osd.ID) error {
		_, err := c.Named(id, tagName)
		return err
	})
	set := each(1000, func(id osd.ID) error { return c.SetAttributes(id, crowd.Attributes(1, rng.IntN(len(c.Objects)))...) })
	return [...]time.Duration{p.Create, p.Set, p.Get, search, get, set}, err
}

// growth compares a store of a million objects with one of ten thousand. The paper times an
// additional object, and so do the rows that have a target.
func (b *bench) growth() (results []result, err error) {
	large, err := b.tagged(1_000_000)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, large.Destroy()) }()
	small, err := b.tagged(10_000)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, small.Destroy()) }()
	var measured [len(growthWorks)][2]times
	for round := range b.rounds {
		for side, c := range []*crowd.Crowd{large, small} {
			took, err := timeGrowth(c, rand.New(rand.NewPCG(uint64(round), 1)))
			if err != nil {
				return nil, err
			}
			for work := range took {
				measured[work][side] = append(measured[work][side], took[work])
			}
		}
	}
	found, err := b.findInBoth(large, small)
	results = append(results, found)
	for work, sides := range measured {
		r := result{work: growthWorks[work] + " at 1,000,000", peer: "the same at 10,000", isCost: true}
		if work < 3 {
			r.must, r.goal = 2, 1.2
		}
		results = append(results, r.timed(sides[0], sides[1]))
	}
	return results, err
}

// findInBoth mounts two stores, and looks in each for another tag every time.
func (b *bench) findInBoth(large, small *crowd.Crowd) (_ result, err error) {
	var measured [2]times
	crowds := []*crowd.Crowd{large, small}
	for _, c := range crowds {
		mountPoint := c.Directory + ".mnt"
		if err := errors.Join(c.Close(), os.MkdirAll(mountPoint, 0o755), execute(b.program, "mount", c.Directory, mountPoint)); err != nil {
			return result{}, err
		}
		defer func() { err = errors.Join(err, execute(b.program, "umount", mountPoint), os.Remove(mountPoint)) }()
	}
	for round := range 3 * b.rounds {
		for side, c := range crowds {
			var found bytes.Buffer
			took, err := crowd.Time(func() error {
				return outputOf(b.program, "find", c.Directory+".mnt", fmt.Sprintf("project = 'p%d'", round*37%100))(&found)
			})
			if measured[side] = append(measured[side], took); err != nil || bytes.Count(found.Bytes(), []byte("\n")) != matches {
				return result{}, errors.Join(err, errors.New("osdfs find gave the wrong number of files"))
			}
		}
	}
	return result{work: "100 matches by osdfs find at 1,000,000", peer: "the same at 10,000", must: 2, goal: 1.2, isCost: true}.timed(measured[0], measured[1]), nil
}

// emulator sets our calls beside those that the attribute storage paper's emulator has been
// measured at. It never syncs, and ours include their commits.
func (b *bench) emulator() (results []result, err error) {
	c, err := crowd.New(filepath.Join(b.directory, "objects"))
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.Destroy()) }()
	err = c.Grow(1000, 2)
	members := c.Objects
	for len(c.Objects) < 10_000 && err == nil {
		var id osd.ID
		id, err = c.Create(crowd.Partition, 0)
		c.Objects = append(c.Objects, id)
	}
	inCollection := *c
	inCollection.Objects = members
	var measured [6]times
	for round := 0; round < b.rounds && err == nil; round++ {
		attributes := crowd.Attributes(4, round)[2:]
		p, primaryErr := c.TimePrimary()
		list, listErr := crowd.Median(func() error { return c.ListAll(0) })
		query, queryErr := crowd.Median(func() error { return inCollection.Query(2, 10) })
		set, setErr := crowd.Time(c.Durably(func() error { return c.SetMemberAttributes(c.Collection, osd.User{}, attributes...) }))
		err = errors.Join(primaryErr, listErr, queryErr, setErr)
		for i, took := range [...]time.Duration{p.Create, p.Get, p.Set, list, query, set} {
			measured[i] = append(measured[i], took)
		}
	}
	works := [...]string{"CREATE", "GET", "SET", "LIST", "QUERY: 2 criteria, 1,000 members", "SET: 2 attributes, 1,000 members"}
	for i := 0; i < len(works) && err == nil; i++ {
		theirs := times{[...]time.Duration{116, 13, 77, 1406, 358, 6844}[i] * time.Microsecond}
		results = append(results, result{work: works[i] + ", at 10,000", peer: "the paper's emulator, as given", goal: 3}.timed(measured[i], theirs))
	}
	return results, err
}
