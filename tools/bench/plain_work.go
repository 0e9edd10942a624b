package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	largeMebibytes, pageBytes    = 1024, 4096
	smallFiles                   = 10_000
	randomReads, syncedWrites    = 10_000, 2_000
	largePages, pagesInAMebibyte = largeMebibytes * pagesInAMebibyte, 1 << 20 / pageBytes
)

var errWrongBytes = errors.New("the bytes differ from those written")

// noise is a mebibyte. The large file has it over and over, with each page's number at its start.
var noise = func() []byte {
	b := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	return b
}()

func stamp(pages []byte, first int) []byte {
	for i := 0; i*pageBytes < len(pages); i++ {
		binary.LittleEndian.PutUint64(pages[i*pageBytes:], uint64(first+i))
	}
	return pages
}

func pageAt(number int) []byte {
	return stamp(bytes.Clone(noise[number%pagesInAMebibyte*pageBytes:][:pageBytes]), number)
}

// withFile goes past Go's poller, which would cost FUSE a request for each file.
func withFile(path string, flags int, work func(fd int) error) error {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0o644)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return errors.Join(work(fd), unix.Close(fd))
}

// whole fails a transfer that was short.
func whole(p []byte, offset int, transfer func(int, []byte, int64) (int, error), fd int) error {
	n, err := transfer(fd, p, int64(offset))
	if err == nil && n != len(p) {
		return errWrongBytes
	}
	return err
}

func writeLarge(f *filesystem) error {
	data := bytes.Clone(noise)
	return withFile(f.path("large"), unix.O_WRONLY|unix.O_CREAT, func(fd int) (err error) {
		for i := 0; i < largeMebibytes && err == nil; i++ {
			err = whole(stamp(data, i*pagesInAMebibyte), i<<20, unix.Pwrite, fd)
		}
		return errors.Join(err, unix.Fsync(fd))
	})
}

func readLarge(f *filesystem) error { return scanLarge(f, func([]byte, int) bool { return true }) }

func checkLarge(f *filesystem) error {
	want := bytes.Clone(noise)
	return scanLarge(f, func(got []byte, first int) bool { return f.isFloor || bytes.Equal(got, stamp(want, first)) })
}

func scanLarge(f *filesystem, isRight func(data []byte, firstPage int) bool) error {
	data := make([]byte, 1<<20)
	return withFile(f.path("large"), unix.O_RDONLY, func(fd int) (err error) {
		for i := 0; i < largeMebibytes && err == nil; i++ {
			if err = whole(data, i<<20, unix.Pread, fd); err == nil && !isRight(data, i*pagesInAMebibyte) {
				err = errWrongBytes
			}
		}
		return err
	})
}

func eachSmall(f *filesystem, work func(path string) error) (err error) {
	for i := 0; i < smallFiles && err == nil; i++ {
		err = work(f.path("small/" + strconv.Itoa(i)))
	}
	return err
}

func createSmall(f *filesystem) error {
	return errors.Join(os.Mkdir(f.path("small"), 0o755), eachSmall(f, func(path string) error {
		return withFile(path, unix.O_WRONLY|unix.O_CREAT, func(fd int) error { return whole(noise[:1024], 0, unix.Pwrite, fd) })
	}))
}

func listSmall(f *filesystem) error {
	var listing strings.Builder
	if err := outputOf("ls", "-l", f.path("small"))(&listing); err != nil || strings.Count(listing.String(), " 1024 ") < smallFiles {
		return errors.Join(err, errors.New("the listing lacks some files"))
	}
	return nil
}

func tagSmall(f *filesystem) error {
	return eachSmall(f, func(path string) error { return unix.Setxattr(path, "user.tag", []byte("value"), 0) })
}

func readRandomly(f *filesystem) error {
	rng, got := rand.New(rand.NewPCG(5, 5)), make([]byte, pageBytes)
	return withFile(f.path("large"), unix.O_RDONLY, func(fd int) error {
		err := unix.Fadvise(fd, 0, 0, unix.FADV_RANDOM)
		for i := 0; i < randomReads && err == nil; i++ {
			page := rng.IntN(largePages)
			if err = whole(got, page*pageBytes, unix.Pread, fd); err == nil && !f.isFloor && !bytes.Equal(got, pageAt(page)) {
				err = errWrongBytes
			}
		}
		return err
	})
}

func writeRandomly(f *filesystem) error {
	rng := rand.New(rand.NewPCG(6, 6))
	return withFile(f.path("large"), unix.O_RDWR, func(fd int) (err error) {
		for i := 0; i < syncedWrites && err == nil; i++ {
			page := rng.IntN(largePages)
			err = errors.Join(whole(pageAt(page), page*pageBytes, unix.Pwrite, fd), unix.Fdatasync(fd))
		}
		return err
	})
}
