package device

import (
	"errors"
	"io"
	"os"
)

// Undo returns what makes a path as blank as it is now, after it has been formatted and written to.
func Undo(path string) func() error {
	before, absent := os.Stat(path)
	return func() error {
		switch {
		case absent != nil:
			return os.Remove(path)
		case before.Mode().IsRegular():
			return errors.Join(os.Truncate(path, 0), os.Truncate(path, before.Size()))
		}
		d, err := openFile(path, os.O_RDWR)
		if err != nil {
			return err
		}
		size, err := d.f.Seek(0, io.SeekEnd)
		zeros := Aligned(signatureBytes)
		return errors.Join(err, d.Write(zeros, 0), d.Write(zeros, size&^(BlockSize-1)-signatureBytes), d.Sync(), d.Close())
	}
}
