package osd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"github.com/tidwall/btree"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/extent"
	"github.com/osdfs/osdfs/osd/internal/meta"
	"github.com/osdfs/osdfs/osd/internal/readahead"
)

// DefaultCacheBytes is the cache's size unless Options say otherwise.
const DefaultCacheBytes = 256 << 20

// readaheadBytes bounds what all readers together have read ahead.
const readaheadBytes = 64 << 20

// Options say how to open a store.
type Options struct {
	ReadOnly bool
	// CacheBytes bounds the cache of checksums, descriptors and decoded blocks.
	CacheBytes int64
	// MountPoint is named to other processes that find the store in use.
	MountPoint string
	// Log takes what goes wrong in the background. The default is slog's.
	Log *slog.Logger

	// wrapDevice lets a test make the device fail.
	wrapDevice func(device.Device) device.Device
}

// Store is an open store. One process at a time can have it open.
type Store struct {
	lock      *storeLock
	dev       device.Device
	db        *meta.DB
	pool      *extent.Pool
	readahead *readahead.Budget
	log       *slog.Logger
	readOnly  bool

	// closing ends the background work, and any placement.
	closing    context.Context
	beginClose context.CancelFunc
	background sync.WaitGroup
	// committing guards unfinished, the commit that has been cut but not written.
	committing sync.Mutex
	unfinished *commit

	mu sync.Mutex
	// refusal is why no more changes are taken, if none are; failure is the
	// error of the commit that failed.
	refusal, failure error
	closed           bool
	counters         meta.Counters
	// The objects in memory. Whatever differs from the database is among them.
	byID     map[ID]*object
	bySerial map[int64]*object
	// grown says that objects may have outgrown their bound.
	grown bool
	// clock rises with each use of an object and each new version of one.
	clock uint64
	// entries and names shadow the database until they are committed.
	entries *btree.BTreeG[entryChange]
	names   map[string]uint32
	pending changes
	// epoch numbers the commit that will take a change made now.
	epoch, durableEpoch uint64
	// doomed objects are removed, and wait to be purged.
	doomed   map[*object]struct{}
	unplaced map[*object]*placementDebt
	counts   struct{ commits, placements int64 }
}

// Open opens the store in a directory. It finishes, in the background, whatever
// the last process left undone.
func Open(directory string, options Options) (*Store, error) {
	directory, err := filepath.Abs(directory)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(filepath.Join(directory, metaFile)); errors.Is(err, os.ErrNotExist) || errors.Is(err, unix.ENOTDIR) {
		return nil, fmt.Errorf("%w at %q", ErrNoStore, directory)
	}
	s := &Store{
		log: cmp.Or(options.Log, slog.Default()), readOnly: options.ReadOnly, readahead: readahead.NewBudget(readaheadBytes),
		byID: map[ID]*object{}, bySerial: map[int64]*object{}, names: map[string]uint32{}, epoch: 1,
		entries: btree.NewBTreeGOptions(entryChange.less, btree.Options{NoLocks: true}),
		doomed:  map[*object]struct{}{}, unplaced: map[*object]*placementDebt{},
	}
	if s.lock, err = lockStore(directory, options.MountPoint); err != nil {
		return nil, err
	}
	if err := s.load(directory, options); err != nil {
		return nil, errors.Join(fmt.Errorf("store %q: %w", directory, err), s.release(true))
	}
	s.closing, s.beginClose = context.WithCancel(context.Background())
	s.background.Go(s.commitRegularly)
	if s.readOnly {
		s.refusal = ErrReadOnly
	} else {
		s.background.Go(s.placeRegularly)
	}
	return s, nil
}

func (s *Store) load(directory string, options Options) (err error) {
	if s.db, err = meta.Open(filepath.Join(directory, metaFile), s.readOnly); err != nil {
		return err
	}
	stored, err := s.db.Store()
	if err != nil {
		return err
	}
	if s.dev, err = device.Open(inStore(directory, stored.Device), s.readOnly); errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("its device %q is missing: attach it or put it back", stored.Device)
	} else if err != nil {
		return err
	}
	if s.dev.Label().Store != stored.ID {
		return fmt.Errorf("device %q now belongs to another store", stored.Device)
	}
	if options.wrapDevice != nil {
		s.dev = options.wrapDevice(s.dev)
	}
	s.counters, s.pool = stored.Counters, extent.NewPool(s.dev, s.db, &stored, cmp.Or(options.CacheBytes, DefaultCacheBytes))
	for i := range stored.Unfinished {
		o, err := s.adopt(&stored.Unfinished[i])
		if err != nil {
			return err
		}
		if o.is(meta.Removed) {
			s.doomed[o] = struct{}{}
		} else {
			s.owePlacement(o, o.Size) // how much of it is not known
		}
	}
	return nil
}

// Close makes every change durable and releases the store. Handles and sessions
// that are still open fail from then on.
func (s *Store) Close() error {
	s.mu.Lock()
	if errors.Is(s.refusal, ErrClosed) {
		s.mu.Unlock()
		return ErrClosed
	}
	s.refusal = ErrClosed
	s.mu.Unlock()
	s.beginClose()
	s.background.Wait()
	err := s.Flush()

	s.committing.Lock()
	defer s.committing.Unlock()
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.pool.Wait()
	s.readahead.Wait()
	return errors.Join(err, s.release(err == nil))
}

func (s *Store) release(clean bool) error {
	var errs []error
	if s.dev != nil {
		errs = append(errs, s.dev.Close())
	}
	if s.db != nil {
		errs = append(errs, s.db.Close())
	}
	return errors.Join(append(errs, s.lock.release(clean))...)
}

// Usage is the store's space, and counts since it was opened.
type Usage struct {
	// TotalBytes and AvailableBytes allow for what the host has left.
	TotalBytes, AvailableBytes int64
	// DeviceReadBytes and DeviceWrittenBytes leave out the metadata, and the
	// extents that are small enough to be kept with it.
	DeviceReadBytes, DeviceWrittenBytes int64
	BufferedBytes, CachedBytes          int64
	CacheHits, CacheMisses              int64
	Commits, Placements                 int64
	// UnplacedTables have been written to, and wait to be placed again.
	UnplacedTables int64
	// Inodes is how many objects have ever been made.
	Inodes int64
}

// Usage returns the store's space and counts.
func (s *Store) Usage() (Usage, error) {
	total, available, err := s.pool.Space()
	c := s.pool.Counts()
	s.mu.Lock()
	defer s.mu.Unlock()
	return Usage{
		TotalBytes: total, AvailableBytes: available, DeviceReadBytes: c.Read, DeviceWrittenBytes: c.Written,
		BufferedBytes: c.Buffered, CachedBytes: c.Cached, CacheHits: c.CacheHits, CacheMisses: c.CacheMisses,
		Commits: s.counts.commits, Placements: s.counts.placements, UnplacedTables: int64(len(s.unplaced)),
		Inodes: s.counters.Serial - FirstID,
	}, err
}

// CheckStructure commits, then verifies that the metadata agrees with itself and
// accounts for every byte of the device. It reads no object's data.
func (s *Store) CheckStructure() error {
	if err := s.Flush(); err != nil {
		return err
	}
	s.committing.Lock()
	defer s.committing.Unlock()
	return s.db.Check(s.dev.Label().Usable())
}
