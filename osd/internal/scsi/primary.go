package scsi

import (
	"encoding/binary"
	"fmt"
)

const (
	testUnitReady, requestSense, inquiry, reportLUNs = 0x00, 0x03, 0x12, 0xA0

	osdDevice, noDevice = 0x11, 0x7F
)

// Inquiry is the CDB of the standard one.
func Inquiry() []byte { return []byte{inquiry, 4: 255, 15: 0} }

// IsOSD reads its data.
func IsOSD(data []byte) bool { return len(data) > 0 && data[0] == osdDevice }

// Primary answers the commands that every SCSI device has, for a target whose one unit is an OSD
// with some serial number. A CDB has at least 16 bytes.
func Primary(cdb []byte, lun uint64, serial string) (data []byte, err error) {
	room := int(binary.BigEndian.Uint16(cdb[3:]))
	switch {
	case cdb[0] == reportLUNs:
		data, room = append([]byte{3: 8}, make([]byte, 12)...), int(binary.BigEndian.Uint32(cdb[6:])&(1<<31-1))
	case cdb[0] == inquiry:
		if data, err = inquiryData(cdb, serial); err == nil && lun != 0 {
			data[0] = noDevice
		}
	case lun != 0:
		err = &Fault{Key: IllegalRequest, Code: NoSuchUnit, Text: "the only unit is 0"}
	case cdb[0] == requestSense: // each fault goes with its command's status
		data, room = []byte{0: 0x72, 7: 0}, int(cdb[4])
	case cdb[0] != testUnitReady:
		err = &Fault{Key: IllegalRequest, Code: InvalidOperation, Text: "an object storage device has no such command"}
	}
	return data[:min(len(data), room)], err
}

func inquiryData(cdb []byte, serial string) ([]byte, error) {
	page := func(body []byte) ([]byte, error) {
		return append([]byte{osdDevice, cdb[2], 0, byte(len(body))}, body...), nil
	}
	switch isVital := cdb[1]&1 != 0; {
	case !isVital && cdb[2] == 0:
		// SPC-3, with command queueing; and the versions of OSD-2, iSCSI and SPC-3.
		data := fmt.Appendf([]byte{osdDevice, 0, 5, 2, 61, 0, 0, 2}, "%-8s%-16s%-4s", "osdfs", "object store", "1")
		return append(append(data, make([]byte, 22)...), 0x04, 0x40, 0x09, 0x60, 0x03, 0x00, 0, 0), nil
	case isVital && cdb[2] == 0x00:
		return page([]byte{0x00, 0x80, 0x83})
	case isVital && cdb[2] == 0x80:
		return page([]byte(serial))
	case isVital && cdb[2] == 0x83: // one designator, in ASCII, under the vendor's name
		return page(fmt.Appendf([]byte{2, 1, 0, byte(8 + len(serial))}, "%-8s%s", "osdfs", serial))
	}
	return nil, BadField(2, "there is no such page")
}
