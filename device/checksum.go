package device

import "hash/crc32"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is the CRC32C of p.
func Checksum(p []byte) uint32 { return crc32.Checksum(p, castagnoli) }

// ExtendChecksum is the Checksum of the bytes that gave sum, followed by p.
func ExtendChecksum(sum uint32, p []byte) uint32 { return crc32.Update(sum, castagnoli, p) }

// MendBit flips the one bit that gives p the wanted Checksum, if there is one.
// Other damage looks like one bit about once in 2^32/(8*len(p)) times, so the
// caller must confirm the result by a checksum of another kind.
func MendBit(p []byte, wanted uint32) bool {
	// A CRC is linear: a bit changes it by what its distance from the end gives.
	difference, change := Checksum(p)^wanted, uint32(1)
	for bit := 8*len(p) - 1; bit >= 0; bit-- {
		if change = change>>1 ^ crc32.Castagnoli&-(change&1); change == difference {
			p[bit/8] ^= 1 << (bit % 8)
			return true
		}
	}
	return false
}
