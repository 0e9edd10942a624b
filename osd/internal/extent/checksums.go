package extent

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/osdfs/osdfs/device"
)

const checksumBytes = 4

// checksums are a CRC32C for each block of an extent, and then the IEEE CRC32 of
// all its blocks, which only a repair reads.
type checksums []byte

func checksumsOf(blocks []byte) checksums {
	sums, whole := make([]byte, 0, (len(blocks)/device.BlockSize+1)*checksumBytes), uint32(0)
	for at := 0; at < len(blocks); at += device.BlockSize {
		block := blocks[at:][:device.BlockSize]
		sums, whole = binary.LittleEndian.AppendUint32(sums, device.Checksum(block)), crc32.Update(whole, crc32.IEEETable, block)
	}
	return binary.LittleEndian.AppendUint32(sums, whole)
}

// at returns the checksum of the block at an offset, if there is one.
func (c checksums) at(offset int64) (uint32, bool) {
	index := int(offset / device.BlockSize * checksumBytes)
	if index+checksumBytes > len(c) {
		return 0, false
	}
	return binary.LittleEndian.Uint32(c[index:]), true
}

func (c checksums) match(block []byte, offset int64) bool {
	sum, ok := c.at(offset)
	return ok && sum == device.Checksum(block)
}

// mend corrects one bit in each damaged block of an extent, and says whether
// that has made all of it what it was.
func (c checksums) mend(blocks []byte, damaged []device.Run) bool {
	for _, block := range damaged {
		if sum, _ := c.at(block.Offset); !device.MendBit(blocks[block.Offset:block.End()], sum) {
			return false
		}
	}
	whole, ok := c.at(int64(len(blocks)))
	return ok && whole == crc32.ChecksumIEEE(blocks)
}
