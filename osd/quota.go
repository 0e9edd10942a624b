package osd

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// NoQuota is the limit of a partition that has none.
const NoQuota = math.MaxInt64

// Amount is so much of a partition: bytes outside holes, and user objects.
type Amount struct {
	Bytes, Objects int64
}

// Numbers on the quotas pages. The root's stand in for those that a partition lacks, and the
// partition's length for an object's.
const (
	lengthQuota      = 0x1
	bytesQuota       = 0x10001
	objectsQuota     = 0x10002
	collectionsQuota = 0x10081
	partitionsQuota  = 0x20002
)

// limits are a partition's quotas.
type limits struct {
	Amount
	length, collections int64
}

// account is what a partition has in memory beside its totals.
type account struct {
	// limits are nil until they are first needed, and after a change.
	limits *limits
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
	if err != nil || partition == 0 {
		return Amount{NoQuota, NoQuota}, Amount{}, err
	}
	return s.quota(p)
}

func (s *Store) quota(p *object) (limit, used Amount, err error) {
	limits, err := s.limitsOf(p)
	return limits.Amount, Amount{p.Used + p.unnamed.Bytes, p.Members + p.unnamed.Objects}, err
}

func (s *Store) limitsOf(p *object) (l limits, err error) {
	if p.limits != nil {
		return *p.limits, nil
	}
	root, err := s.get(Root)
	for number, limit := range map[uint32]*int64{bytesQuota: &l.Bytes, objectsQuota: &l.Objects, lengthQuota: &l.length, collectionsQuota: &l.collections} {
		if err == nil {
			*limit, err = s.storedQuota(number, p, root)
		}
	}
	if err == nil {
		p.limits = &l
	}
	return l, err
}

// storedQuota returns the quota of the first of some objects that has it, or NoQuota.
func (s *Store) storedQuota(number uint32, objects ...*object) (int64, error) {
	for _, o := range objects {
		base, _ := pagesOf(&o.Object)
		if value, err := s.storedValue(o, AttributeID{base + QuotasPage, number}); value != nil || err != nil {
			return int64(min(binary.BigEndian.Uint64(append(make([]byte, max(0, 8-len(value))), value...)), NoQuota)), err
		}
	}
	return NoQuota, nil
}

// checkLength says whether an object may reach so far.
func (s *Store) checkLength(o *object, end int64) error {
	if end <= o.Size || o.partition == nil {
		return nil
	}
	most, err := s.storedQuota(lengthQuota, o)
	if err == nil && most == NoQuota {
		var limits limits
		limits, err = s.limitsOf(o.partition)
		most = limits.length
	}
	if err == nil && end > most {
		return fmt.Errorf("%w: the file may be %d bytes long", ErrQuota, most)
	}
	return err
}

// allowance returns how much more a partition takes. A nil one takes anything.
func (s *Store) allowance(p *object) (Amount, error) {
	if p == nil || p.Partition == 0 {
		return Amount{NoQuota, NoQuota}, nil
	}
	limit, used, err := s.quota(p)
	return Amount{max(0, limit.Bytes-used.Bytes), max(0, limit.Objects-used.Objects)}, err
}

// checkQuota says whether a partition takes so much more.
func (s *Store) checkQuota(p *object, more Amount) error {
	if p != nil && p.Partition == 0 {
		most, err := s.storedQuota(partitionsQuota, p)
		if err == nil && p.Members+more.Objects > most {
			return fmt.Errorf("%w: the store may hold %d partitions, the built-in one among them", ErrQuota, most)
		}
		return err
	}
	switch left, err := s.allowance(p); {
	case err != nil:
		return err
	case more.Bytes > left.Bytes:
		return fmt.Errorf("%w: the partition may hold %d bytes", ErrQuota, p.limits.Bytes)
	case more.Objects > left.Objects:
		return fmt.Errorf("%w: the partition may hold %d files and directories", ErrQuota, p.limits.Objects)
	}
	return nil
}

// withinQuota returns how much of a write to take: all, or else what is sure to fit.
func (s *Store) withinQuota(o *object, offset, length int64) (int64, error) {
	left, err := s.allowance(o.partition)
	if err = cmp.Or(err, s.checkLength(o, offset+length)); err != nil || length <= left.Bytes {
		return length, err
	}
	if err = s.checkQuota(o.partition, Amount{Bytes: length - o.content.Used(offset, offset+length)}); err != nil && left.Bytes > 0 {
		return left.Bytes, nil
	}
	return length, err
}

func (o *object) checkTakesQuota(a Attribute) error {
	base, _ := pagesOf(&o.Object)
	numbers := map[uint32][]uint32{
		0: {lengthQuota}, PartitionPages: {lengthQuota, bytesQuota, objectsQuota, collectionsQuota},
		RootPages: {lengthQuota, bytesQuota, objectsQuota, collectionsQuota, partitionsQuota},
	}
	length := 8
	if a.Number == collectionsQuota {
		length = 4
	}
	switch {
	case a.Page == PartitionPages+QuotasPage && base != PartitionPages:
		return fmt.Errorf("%w: only a partition has these quotas, and that is a directory directly in the root", ErrInvalid)
	case a.Page != base+QuotasPage || !slices.Contains(numbers[base], a.Number):
		return readOnly(a.AttributeID)
	case a.Value != nil && len(a.Value) != length:
		return wrongLength(a.AttributeID, length)
	}
	return nil
}
