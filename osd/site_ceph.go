package osd

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"regexp"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/device/rados"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

const (
	maxKeyBytes  = 4 << 20
	keysLockTime = 30 * time.Second
)

// libcephsqlite takes no other names.
var cephPattern = regexp.MustCompile(`^` + CephScheme + `([\w.-]{1,64})/([\w.-]{1,64})$`)

// cephSite is a store in a namespace of its own, in a pool of Ceph's. Nothing of it is on the host.
type cephSite struct {
	location, pool, namespace string
	objects                   *rados.Namespace
	// These are set while it is held.
	tenure    *tenure
	temporary string
}

func openCephSite(location string) (_ site, err error) {
	match := cephPattern.FindStringSubmatch(location)
	if match == nil {
		return nil, fmt.Errorf("%w: a store on Ceph is rados://POOL/NAME, with letters, digits, dots, dashes and underscores, and %.80q is not", ErrInvalid, location)
	}
	c := &cephSite{location: location, pool: match[1], namespace: "osdfs." + match[2]}
	if c.objects, err = rados.Open(c.pool, c.namespace); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *cephSite) name() string    { return c.location }
func (c *cephSite) scratch() string { return c.temporary }

func (c *cephSite) exists() error {
	n, err := c.objects.Read(meta.CephLockObject, make([]byte, 1), 0)
	if err == nil && n == 0 {
		return fmt.Errorf("%w at %q", ErrNoStore, c.location)
	}
	return err
}

func (c *cephSite) format(options FormatOptions) (err error) {
	if options.Devices != nil || options.Probe {
		return fmt.Errorf("%w: a store on Ceph has no devices of its own", ErrInvalid)
	}
	if usable := (device.Label{Capacity: options.Size}).Usable().Length; options.Size > 0 && options.least > max(0, usable) {
		return device.TooSmall(options.least, usable)
	}
	if _, err := c.hold(Holder{}); err != nil {
		return err
	}
	if err := c.empty(options.Force); err != nil {
		return err
	}
	label, err := device.FormatObjects(c.objects, options.forDevices())
	if err != nil {
		return err
	}
	stored := meta.Store{ID: label.Store, Devices: []string{"rados"}}
	if err = meta.CreateOnCeph(c.pool, c.namespace, stored, options.filler(c, stored, label)); err != nil {
		return errors.Join(err, c.empty(true))
	}
	return nil
}

func (c *cephSite) empty(force bool) error {
	var removals errgroup.Group
	removals.SetLimit(16)
	var refusal error
	err := c.objects.Objects(func(name string) bool {
		if name != holderObject && !force {
			refusal = fmt.Errorf("%q %w", c.location, device.ErrNotEmpty)
		} else if name != holderObject {
			removals.Go(func() error { return c.objects.Remove(name) })
		}
		return refusal == nil
	})
	return cmp.Or(removals.Wait(), err, refusal)
}

func (c *cephSite) hold(as Holder) (_ <-chan struct{}, err error) {
	if c.tenure, err = takeTenure(c.objects, c.location, as); err != nil {
		return nil, err
	}
	c.temporary, err = os.MkdirTemp("", "osdfs")
	return c.tenure.lost, err
}

func (c *cephSite) holder() (Holder, bool, error) {
	locker, err := c.objects.Locker(holderObject, holderLock)
	claim := claimOf(locker)
	return claim.Holder, locker.Client != "" && !claim.isKnownDead(), err
}

func (c *cephSite) close(isClean bool) (err error) {
	if c.tenure != nil {
		err = errors.Join(c.tenure.end(isClean), os.RemoveAll(c.temporary))
	}
	c.objects.Close()
	return err
}

func (c *cephSite) openMeta(bool) (*meta.DB, error) { return meta.OpenOnCeph(c.pool, c.namespace) }

func (c *cephSite) openDevice(stored meta.Store, _ device.OpenOptions) (device.Device, error) {
	return device.OpenObjects(c.objects, stored.ID)
}

func (c *cephSite) readKeys() ([]byte, error) {
	for room := 16 << 10; ; room *= 16 {
		text := make([]byte, room)
		if n, err := c.objects.Read(keysFile, text, 0); n < room || room >= maxKeyBytes {
			return text[:n], err
		}
	}
}

func (c *cephSite) updateKeys(update func([]byte) ([]byte, error)) (err error) {
	cookie := rand.Text()
	for isTaken := false; !isTaken; time.Sleep(time.Millisecond) {
		if isTaken, err = c.objects.Lock(keysFile, holderLock, cookie, keysLockTime); err != nil {
			return err
		}
	}
	text, err := c.readKeys()
	if err == nil {
		text, err = update(text)
	}
	if err == nil && len(text) >= maxKeyBytes {
		err = fmt.Errorf("%w: revoke some keys first", ErrTooLarge)
	} else if err == nil {
		err = c.objects.Replace(keysFile, text)
	}
	return errors.Join(err, c.objects.Unlock(keysFile, holderLock, cookie))
}
