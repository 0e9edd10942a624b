package device

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// Each member of a volume counts the times that it was opened for writing, so that an old copy of
// one is known. The count has a block of its own, so that a power cut cannot tear a label. It goes up
// in two steps, each on all members: after a crash they differ by at most one.

const generationAt = 2 * BlockSize

func checkGenerations(members []member, advances bool) error {
	block, counts := Aligned(BlockSize), make([]int64, len(members))
	for i, m := range members {
		if counts[i] = -1; m.image().Read(block, generationAt) == nil && binary.LittleEndian.Uint32(block[8:]) == Checksum(block[:8]) {
			counts[i] = int64(binary.LittleEndian.Uint64(block))
		}
	}
	newest := slices.Max(counts)
	for i, count := range counts {
		if count >= 0 && count < newest-1 {
			return fmt.Errorf("device %q is an older copy, or the others have been used without it: attach the one that was used last", members[i].image().f.Name())
		}
	}
	var err error
	for step := int64(0); step <= 2 && advances && err == nil; step++ { // the first evens out a crash
		for _, m := range members {
			err = errors.Join(err, m.image().writeGeneration(max(newest, 0)+step))
		}
	}
	return err
}

func (d *file) writeGeneration(count int64) error {
	block := Aligned(BlockSize)
	binary.LittleEndian.PutUint64(block, uint64(count))
	binary.LittleEndian.PutUint32(block[8:], Checksum(block[:8]))
	return errors.Join(d.Write(block, generationAt), d.Sync())
}
