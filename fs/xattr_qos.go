package fs

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osdfs/osdfs/osd"
)

// parseBound turns the text of a user.osd.qos.* into its attribute's value.
func parseBound(name, text string) ([]byte, error) {
	var number int64
	var err error
	var example string
	switch name {
	case "qos.latency":
		var goal time.Duration
		goal, err = time.ParseDuration(text)
		if number, example = int64(goal), "a time of up to 1h, such as 5ms"; goal > time.Hour {
			number = 0
		}
	case "qos.weight":
		number, err = strconv.ParseInt(text, 10, 64)
		if example = fmt.Sprintf("a number from 1 to %d, such as 200", osd.MaxWeight); number > osd.MaxWeight {
			number = 0
		}
	case "qos.iops":
		number, err = strconv.ParseInt(text, 10, 62)
		example = "requests a second, such as 500"
	default:
		number, err = ParseSize(text)
		example = "bytes a second, such as 20M or 1G"
	}
	if err != nil || number <= 0 {
		return nil, fmt.Errorf("%w: %s%s is %s, and %.40q is not; setfattr -x removes it", osd.ErrInvalid, ownPrefix, name, example, text)
	}
	return binary.BigEndian.AppendUint64(nil, uint64(number)), nil
}

// spellTime keeps to ASCII, which getfattr shows as it is.
func spellTime(d time.Duration) string { return strings.ReplaceAll(d.String(), "µ", "u") }

// trafficAt is user.osd.qos, with as many flows as one attribute holds.
func (f *filesystem) trafficAt(in *fuse.InHeader, id osd.ID) ([]byte, error) {
	asker := user(in)
	if isAdministrator(in) {
		asker = osd.User{}
	}
	traffic, err := f.device.Traffic(id, asker)
	for err == nil {
		var text []byte
		if text, err = json.Marshal(traffic); len(text) < osd.MaxValue {
			return text, err
		}
		kept := len(traffic.Flows) * 3 / 4
		traffic.Flows, traffic.More = traffic.Flows[:kept], traffic.More+len(traffic.Flows)-kept
	}
	return nil, err
}
