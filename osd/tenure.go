package osd

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/device/rados"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// One engine at a time holds a store on Ceph, by a lock that never expires, and shows that it lives
// by writing to the lock's object. One who sees that stop first has the cluster refuse the holder's
// two clients, of the data and of the metadata, and only then breaks the lock. So safety rests on
// no clock: a holder who was merely slow can write nothing more.

const (
	holderObject, holderLock = "holder", "osdfs"
	beatTime, lookTime       = 500 * time.Millisecond, 100 * time.Millisecond
	// A holder is taken for dead after so many looks. They are counted, since a cluster that
	// stalls holds up both sides.
	silentLooks = 100
)

// claim is the lock's cookie.
type claim struct {
	Holder
	// Metadata is the address of its second client. Processes differs for any two sets of PIDs.
	Metadata  string `json:"metadata"`
	Processes string `json:"processes"`
	Nonce     string `json:"nonce"`
}

func claimOf(l rados.Locker) (c claim) {
	_ = json.Unmarshal([]byte(l.Cookie), &c) // or else it names nobody
	if c.Processes == ownProcesses() {
		c.Host = ""
	}
	return c
}

func ownProcesses() string {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	namespace, _ := os.Readlink("/proc/self/ns/pid")
	return string(bytes.TrimSpace(boot)) + namespace
}

func (c *claim) isKnownDead() bool {
	if c.PID <= 0 || c.Host != "" {
		return false
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", c.PID))
	return errors.Is(unix.Kill(c.PID, 0), unix.ESRCH) || bytes.Contains(status, []byte("\nState:\tZ"))
}

type tenure struct {
	objects *rados.Namespace
	cookie  string
	// lost closes once another has taken over.
	lost, ending, ended chan struct{}
}

func takeTenure(objects *rados.Namespace, location string, holder Holder) (*tenure, error) {
	holder.PID = os.Getpid()
	own := claim{Holder: holder, Processes: ownProcesses(), Nonce: rand.Text()}
	var err, hostErr error
	own.Metadata, err = meta.CephAddress()
	own.Host, hostErr = os.Hostname()
	cookie, cookieErr := json.Marshal(own)
	t := &tenure{objects: objects, cookie: string(cookie), lost: make(chan struct{}), ending: make(chan struct{}), ended: make(chan struct{})}
	isTaken := false
	for err = errors.Join(err, hostErr, cookieErr); err == nil && !isTaken; {
		if isTaken, err = objects.Lock(holderObject, holderLock, t.cookie, 0); err == nil && !isTaken {
			err = t.outlast(location, own.Metadata)
		}
	}
	if err != nil {
		return nil, err
	}
	go t.beat()
	// Whoever has the database's own lock has been fenced, or is this process. It would take half a minute to expire.
	locker, err := objects.Locker(meta.CephLockObject, meta.CephLock)
	if err == nil && locker.Client != "" {
		err = objects.BreakLock(meta.CephLockObject, meta.CephLock, locker)
	}
	if err != nil {
		return nil, errors.Join(err, t.end(true))
	}
	return t, nil
}

// outlast returns once the present holder no longer is, or with an InUseError if it lives.
func (t *tenure) outlast(location, ownMetadata string) error {
	first, err := t.objects.Locker(holderObject, holderLock)
	if err != nil || first.Client == "" {
		return err
	}
	claim := claimOf(first)
	var before, beat [8]byte
	for look := 0; look < silentLooks && !claim.isKnownDead(); look++ {
		locker, err := t.objects.Locker(holderObject, holderLock)
		if err == nil {
			_, err = t.objects.Read(holderObject, beat[:], 0)
		}
		if err != nil || locker != first {
			return err
		} else if look > 0 && beat != before {
			return &InUseError{Store: location, Holder: claim.Holder}
		}
		before = beat
		time.Sleep(lookTime)
	}
	addresses := []string{first.Address}
	if claim.Metadata != "" && claim.Metadata != ownMetadata {
		addresses = append(addresses, claim.Metadata)
	}
	if err := t.objects.Fence(addresses...); err != nil {
		return fmt.Errorf("the store's last holder is gone, but cannot be fenced: %w", err)
	}
	return t.objects.BreakLock(holderObject, holderLock, first)
}

func (t *tenure) beat() {
	defer close(t.ended)
	for beat := make([]byte, 8); ; {
		select {
		case <-t.ending:
			return
		case <-time.After(beatTime):
		}
		_, _ = rand.Read(beat) // it never fails
		if errors.Is(t.objects.Write(holderObject, beat, 0), rados.ErrFenced) {
			close(t.lost)
			return
		}
	}
}

// end leaves the lock unless all is in order, so that the next holder fences this one.
func (t *tenure) end(isClean bool) error {
	close(t.ending)
	if <-t.ended; !isClean {
		return nil
	}
	return t.objects.Unlock(holderObject, holderLock, t.cookie)
}
