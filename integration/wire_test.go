package integration

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/remote"
)

func TestLibiscsiLogsInAndFindsAnOSD(t *testing.T) {
	c := newCluster(t, newSandbox(t))
	c.expected = "login was refused"
	c.sh(`portal=${1#iscsi://} name=iqn.2026-01.invalid.osdfs:store; url=iscsi://$(jq -r '.id + "%" + .secret' key)@$portal
		is "$(iscsi-ls -s "$url" | xargs)" "Target:$name Portal:$portal,1 Lun:0 Type:OSD"
		has "$(iscsi-inq "$url/$name/0")" 'Peripheral Device Type:OSD'; has "$(iscsi-inq "$url/$name/0?header_digest=crc32c")" Vendor:osdfs
		has "$(iscsi-inq -e 1 -c 128 "$url/$name/0")" "$(get page.90000001.8 a)"; has "$(iscsi-inq -e 1 -c 131 "$url/$name/0")" T10_VENDORT_ID
		fails 'Authentication failure' iscsi-ls "$1"; fails 'Authentication failure' iscsi-inq "iscsi://$(jq -r .id key)%wrong@$portal/$name/0"`, c.target)
}

// tap carries one connection to a target, and writes down both ways as text2pcap reads them.
func tap(s *sandbox, target string, dump *sharedBuffer) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.ok(err)
	s.t.Cleanup(func() { _ = listener.Close() })
	carry := func(direction string, from, to net.Conn) {
		for data := make([]byte, 1<<15); ; {
			n, err := from.Read(data)
			if err != nil {
				_ = to.Close()
				return
			}
			fmt.Fprintf(dump, "%s\n%s", direction, hex.Dump(data[:n]))
			_, _ = to.Write(data[:n])
		}
	}
	go func() {
		near, err := listener.Accept()
		far, farErr := net.Dial("tcp", strings.TrimPrefix(target, "iscsi://"))
		if err == nil && farErr == nil {
			go carry("I", near, far)
			carry("O", far, near)
		}
	}()
	return listener.Addr().String()
}

func TestTsharkReadsOurCommands(t *testing.T) {
	s := newSandbox(t)
	var key remote.Key
	s.ok(json.Unmarshal([]byte(s.sh(`osdfs format "$STORE"; osdfs key "$STORE"`)), &key))
	var dump sharedBuffer
	c, err := remote.Dial(tap(s, s.serve("127.0.0.1:0"), &dump), remote.DialOptions{Key: &key})
	s.ok(err)
	const partition, object, collection = 0x123456, 0x654321, 0x777777
	id, colour := osd.ID{Partition: partition, Object: object}, osd.AttributeID{Page: 0x10001, Number: 0x42}
	only := func(_ any, err error) error { return err }
	s.ok(errors.Join(
		only(c.CreatePartition(partition)), only(c.Create(partition, object)), only(c.CreateCollection(partition, collection)),
		only(c.Write(id, make([]byte, 1200<<10), 0)), only(c.Append(id, []byte("end"))), only(c.Read(id, make([]byte, 9999), 0)), c.Clear(id, 0, 1), c.Punch(id, 0, 1),
		c.SetAttributes(id, osd.Attribute{AttributeID: colour, Value: []byte("teal")}), c.ChangeCollections(id, osd.Moves{Join: []uint64{collection}}),
		only(c.GetAttributes(id, osd.LengthAttribute)), only(c.List(0, 0, 9)), only(c.List(partition, 0, 9, colour)), only(c.ListCollection(osd.ID{Partition: partition, Object: collection}, 0, 9)),
		only(c.Query(osd.ID{Partition: partition, Object: collection}, osd.Intersection, osd.Criterion{AttributeID: colour, Minimum: []byte("red"), Maximum: []byte("zinc")})),
	))
	s.fails(c.Remove(osd.ID{Partition: partition}), osd.ErrNotEmpty)
	s.ok(errors.Join(c.RemoveCollection(osd.ID{Partition: partition, Object: collection}, true), c.Remove(id), c.Remove(osd.ID{Partition: partition}), c.Close()))
	s.ok(errors.Join(os.WriteFile(s.path("dump"), []byte(dump.String()), 0o600), s.daemon.Process.Signal(syscall.SIGTERM)))
	s.ended()
	s.sh(`
		text2pcap -q -D -T 50000,3260 dump capture > /dev/null; export HOME=$PWD
		tshark -r capture -V > decoded 2> /dev/null
		is "$(grep -ci 'malformed\|bad crc\|Expert Info (\(Warning\|Error\)' decoded || true)" 0; test "$(grep -c 'Good CRC32' decoded)" -gt 60
		for want in 'Service Action: '{Create,Write,Append,Read,Clear,Remove,List,Query,{Create,Remove}' Partition',{List,Remove}' Collection',{Get,Set}' Attributes'}' (OSD-2)' \
			'Ready To Transfer' 'User Object Logical Length: 1228802' 'User Object Id: 0000000000654321' 'Collection Object Id: 0000000000777777' \
			'Requested Partition Id: 0x0000000000123456' 'Attribute Number: 0x00000042' 'Match all query criteria' \
			'Maximum Attribute Value Length: 4' 'Partition or Collection Contains User Objects'; do
			grep -qF "$want" decoded || is '' "$want"
		done`)
}
