package osd

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// NoQuota is the limit of a partition that has none.
const NoQuota = math.MaxInt64

// Amount is so much of a partition: bytes outside holes, and user objects.
type Amount struct {
	Bytes, Objects int64
}

// account is what a partition has in memory beside its totals.
type account struct {
	// limit is nil until it is first needed, and after a change.
	limit *Amount
	// unnamed is what has been removed but is still open. It ends with the
	// process, and so is not stored.
	unnamed Amount
}

// charge adds to what an object takes of its partition.
func (s *Store) charge(o *object, a Amount) {
	switch p := o.partition; {
	case p == nil || a == Amount{}:
	case !o.is(meta.Removed):
		p.Used, p.Members = p.Used+a.Bytes, p.Members+a.Objects
		s.touch(p)
	case o.handles > 0:
		p.unnamed.Bytes, p.unnamed.Objects = p.unnamed.Bytes+a.Bytes, p.unnamed.Objects+a.Objects
	}
}

// recharge runs a change of how an object is charged.
func (s *Store) recharge(o *object, change func()) {
	s.charge(o, Amount{-o.Used, -1})
	change()
	s.charge(o, Amount{o.Used, 1})
}

// Quota returns a partition's limits, and what counts against them.
func (s *Store) Quota(partition uint64) (limit, used Amount, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, err := s.get(ID{Partition: partition})
	if err != nil {
		return Amount{}, Amount{}, err
	}
	return s.quota(p)
}

func (s *Store) quota(p *object) (limit, used Amount, err error) {
	if p.limit == nil {
		limits := [2]int64{NoQuota, NoQuota}
		for i, a := range [...]AttributeID{ByteQuotaAttribute, ObjectQuotaAttribute} {
			value, err := s.storedValue(p, a)
			if err != nil {
				return Amount{}, Amount{}, err
			}
			if value != nil {
				limits[i] = int64(min(binary.BigEndian.Uint64(value), NoQuota))
			}
		}
		p.limit = &Amount{limits[0], limits[1]}
	}
	return *p.limit, Amount{p.Used + p.unnamed.Bytes, p.Members + p.unnamed.Objects}, nil
}

// allowance returns how much more a partition takes. A nil one takes anything.
func (s *Store) allowance(p *object) (Amount, error) {
	if p == nil {
		return Amount{NoQuota, NoQuota}, nil
	}
	limit, used, err := s.quota(p)
	return Amount{max(0, limit.Bytes-used.Bytes), max(0, limit.Objects-used.Objects)}, err
}

// checkQuota says whether a partition takes so much more.
func (s *Store) checkQuota(p *object, more Amount) error {
	switch left, err := s.allowance(p); {
	case err != nil:
		return err
	case more.Bytes > left.Bytes:
		return fmt.Errorf("%w: the partition may hold %d bytes", ErrQuota, p.limit.Bytes)
	case more.Objects > left.Objects:
		return fmt.Errorf("%w: the partition may hold %d files and directories", ErrQuota, p.limit.Objects)
	}
	return nil
}

// withinQuota returns how much of a write to take: all, or else what is sure to fit.
func (s *Store) withinQuota(o *object, offset, length int64) (int64, error) {
	left, err := s.allowance(o.partition)
	if err != nil || length <= left.Bytes {
		return length, err
	}
	if err = s.checkQuota(o.partition, Amount{Bytes: length - o.content.Used(offset, offset+length)}); err != nil && left.Bytes > 0 {
		return left.Bytes, nil
	}
	return length, err
}

func (o *object) checkTakesQuota(value []byte) error {
	if o.ID != 0 || o.Partition == 0 {
		return fmt.Errorf("%w: only a partition has quotas, and that is a directory directly in the root", ErrInvalid)
	}
	if value != nil && len(value) != 8 {
		return fmt.Errorf("%w: a quota is 8 bytes, big-endian", ErrInvalid)
	}
	return nil
}
