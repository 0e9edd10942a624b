package fs

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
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

// mayRead is the kernel's check of the permission bits, for a file that the
// request does not name.
func mayRead(caller *fuse.InHeader, stat *osd.Stat) bool {
	owner, group, others := stat.Mode&0o400 != 0, stat.Mode&0o040 != 0, stat.Mode&0o004 != 0
	switch {
	case caller.Uid == 0:
		return true
	case caller.Uid == stat.UID:
		return owner
	case group == others || caller.Gid == stat.GID:
		return group
	}
	// A request carries only the first of the caller's groups.
	groups, err := processStatus(caller.Pid, "Groups")
	if err != nil {
		return false
	}
	if slices.Contains(strings.Fields(groups), strconv.FormatUint(uint64(stat.GID), 10)) {
		return group
	}
	return others
}

// untilKilled returns a context that ends if a request's caller gets a fatal
// signal, which the kernel shows as a pending SIGKILL.
func untilKilled(interrupted <-chan struct{}, pid uint32) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		select {
		case <-interrupted:
		case <-ctx.Done():
		}
		for ; ctx.Err() == nil; time.Sleep(killPoll) {
			pending, _ := processStatus(pid, "SigPnd") // a caller that cannot be seen is waited for
			if mask, _ := strconv.ParseUint(pending, 16, 64); mask&(1<<(unix.SIGKILL-1)) != 0 {
				return
			}
		}
	}()
	return ctx, cancel
}
