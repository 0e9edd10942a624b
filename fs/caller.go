package fs

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// killPoll is how often an interrupted caller is looked at: the kernel reports
// only the first signal.
const killPoll = 20 * time.Millisecond

// processStatus returns one line of what /proc says of a thread.
func processStatus(pid uint32, label string) (string, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, value, _ := strings.Cut(string(status), "\n"+label+":")
	value, _, _ = strings.Cut(value, "\n")
	return strings.TrimSpace(value), err
}

// user is a request's caller. A request carries only the first of its groups, so
// the others are looked up; a caller that cannot be seen is taken to have none.
func user(caller *fuse.InHeader) osd.User {
	return osd.User{UID: caller.Uid, Groups: sync.OnceValue(func() []uint32 {
		line, _ := processStatus(caller.Pid, "Groups")
		groups := []uint32{caller.Gid}
		for word := range strings.FieldsSeq(line) {
			if gid, err := strconv.ParseUint(word, 10, 32); err == nil {
				groups = append(groups, uint32(gid))
			}
		}
		return groups
	})}
}

// checkReader is the kernel's check of the right to read, for a file that the
// request does not name or does not ask to read.
func (f *filesystem) checkReader(caller *fuse.InHeader, id osd.ID) error {
	return f.checkPermission(caller, id, unix.R_OK)
}

func (f *filesystem) checkPermission(caller *fuse.InHeader, id osd.ID, wanted uint16) error {
	permitted, err := f.device.Permits(id, user(caller), wanted)
	if err == nil && !permitted {
		return errDenied
	}
	return err
}

// endingSignals are those with which a user ends a program, whether or not that handles them. The
// kernel shows any fatal one as SIGKILL.
const endingSignals = 1<<(unix.SIGKILL-1) | 1<<(unix.SIGINT-1) | 1<<(unix.SIGTERM-1) | 1<<(unix.SIGHUP-1) | 1<<(unix.SIGQUIT-1)

const fatalSignal = 1 << (unix.SIGKILL - 1)

// hasPending says whether one of some signals waits for a thread.
func hasPending(pid uint32, mask uint64) bool {
	signals := func(label string) uint64 {
		line, _ := processStatus(pid, label) // a caller that cannot be seen is waited for
		mask, _ := strconv.ParseUint(line, 16, 64)
		return mask
	}
	return (signals("SigPnd")|signals("ShdPnd"))&^signals("SigBlk")&mask != 0
}

// untilKilled returns a context that ends if a request's caller is being ended.
func untilKilled(interrupted <-chan struct{}, pid uint32) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		select {
		case <-interrupted:
		case <-ctx.Done():
		}
		for ctx.Err() == nil && !hasPending(pid, endingSignals) {
			time.Sleep(killPoll)
		}
	}()
	return ctx, cancel
}
