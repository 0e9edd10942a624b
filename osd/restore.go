package osd

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/backup"
	"github.com/osdfs/osdfs/osd/internal/intent"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// ErrUnsoundBackup means that a stream is cut off, damaged, or no backup.
var ErrUnsoundBackup = backup.ErrUnsound

// Restore is Format for a store with all that Backup has written. If it fails it leaves the location
// and the devices as empty as they were. Force takes a reader that can seek, for nothing is overwritten
// before all of it has been checked.
func Restore(location string, r io.Reader, options FormatOptions) error {
	if err := verifyFirst(r, options); err != nil {
		return err
	}
	source, err := backup.Open(r)
	if err != nil {
		return err
	}
	if most := options.Size * int64(max(1, len(options.Devices))); most > 0 && most < source.DeviceBytes() {
		return fmt.Errorf("%w: the backup needs %d bytes", ErrNoSpace, source.DeviceBytes())
	}
	options.fill = func(site site, db *meta.DB, stored meta.Store) error {
		dev, err := site.openDevice(stored, device.OpenOptions{VirtualTime: true})
		if err != nil {
			return err
		}
		return errors.Join(source.Restore(db, dev), dev.Close())
	}
	if err := Format(location, options); err != nil || source.Writes == nil {
		return err
	}
	s, err := Open(location, Options{VirtualTime: true})
	if err != nil {
		return err
	}
	for _, w := range intent.Decode(source.Writes) {
		err = errors.Join(err, s.redo(w))
	}
	return errors.Join(err, s.Close())
}

func verifyFirst(r io.Reader, options FormatOptions) error {
	seeker, seeks := r.(io.Seeker)
	start, err := int64(0), errors.ErrUnsupported
	if seeks {
		start, err = seeker.Seek(0, io.SeekCurrent)
	}
	switch {
	case err != nil && options.Force:
		return fmt.Errorf("%w: to overwrite anything a backup must be read twice, so give it as a file and not through a pipe", ErrInvalid)
	case err != nil || !options.Force && options.Devices == nil:
		return nil //nolint:nilerr // there is nothing to overwrite
	}
	if err := backup.Verify(r); err != nil {
		return err
	}
	_, err = seeker.Seek(start, io.SeekStart)
	return err
}

// redo is replayWrite for a store that is running.
func (s *Store) redo(w intent.Write) error {
	s.mu.Lock()
	o, err := s.getSerial(w.Object)
	if s.mu.Unlock(); err == nil {
		_, err = s.Write(o.id(), w.Data, w.Offset)
	}
	if err == nil {
		_, err = s.SetStat(o.id(), StatChange{Modified: new(time.Unix(0, w.Time))})
	}
	return err
}
