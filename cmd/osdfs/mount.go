package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/remote"
)

// mountRequest is a mount command line, read and checked.
type mountRequest struct {
	store, mountPoint string
	cacheBytes        int64
	noQoS             bool
	functions         osd.FunctionLimits
	options           fs.Options
	// These are for a store that is served elsewhere.
	keyFile string
	tls     remote.TLS
}

func mountCommand() *cobra.Command {
	var foreground bool
	var options []string
	var keyFile string
	cmd := &cobra.Command{
		Use:   "mount STORE MNT",
		Short: "Mount a store",
		Long: `Mount a store, and return once it can be used. STORE is a directory, rados://POOL/NAME on Ceph,
or iscsi://HOST[:PORT] for one that osdfs serve offers. Warnings go to STORE/log, or for those two
to osdfs/log in your cache directory.

Options, between commas:
  ro            read-only
  allow_other   let other users in, as the files' permissions allow
  cache=SIZE    bound the daemon's cache (default 256M)
  qos=off       serve requests as they come, and put no user.osd.qos.* in force
  function_memory=SIZE, function_time=DURATION, function_output=SIZE, function_workers=N
                the limits of functions (default 256M, 30s, 1G, 8)
  key=FILE, tls=auto|always|off
                for iscsi://: as --key, and when to encrypt (by default, off loopback)
  noexec, nosuid, nodev, and for root suid, dev: as for mount(8)`,
		Example: `  osdfs mount store mnt
  osdfs mount store mnt -f -o ro,cache=1G
  osdfs mount iscsi://files.example.org mnt --key laptop.key`,
		Args: cobra.ExactArgs(2),
		RunE: run(func(_ *cobra.Command, args []string) error {
			if args[1] == "" {
				return misuse{errors.New("the mount point is empty")}
			}
			isDaemon := os.Getenv(daemonVariable) != ""
			request, err := newMountRequest(args[0], args[1], options)
			if request.keyFile = cmp.Or(keyFile, request.keyFile); err == nil {
				err = request.checkRemote(options)
			}
			switch {
			case err != nil:
				return err
			case foreground || isDaemon:
				return mount(request, isDaemon)
			}
			return startDaemon(request, options)
		}),
	}
	cmd.Flags().BoolVarP(&foreground, "foreground", "f", false, "stay in the foreground, and log to standard error")
	cmd.Flags().StringVar(&keyFile, "key", "", "the file that osdfs key has printed, for iscsi://")
	cmd.Flags().StringSliceVarP(&options, "options", "o", nil, "mount options")
	return cmd
}

func newMountRequest(store, mountPoint string, options []string) (r mountRequest, err error) {
	r.cacheBytes = osd.DefaultCacheBytes
	for _, option := range options {
		if err := r.addOption(option); err != nil {
			return r, err
		}
	}
	if r.store = store; !isURL(store) {
		r.store, err = resolve(store)
	}
	if errors.Is(err, os.ErrNotExist) {
		return r, noStore(store)
	} else if err != nil || mountPoint == "" {
		return r, err
	}
	if r.mountPoint, err = checkMountPoint(mountPoint); err != nil {
		return r, err
	}
	if strings.HasPrefix(r.store+"/", strings.TrimSuffix(r.mountPoint, "/")+"/") {
		return r, fmt.Errorf("mounting on %q would hide the store itself: choose a directory that does not contain it", mountPoint)
	}
	r.options.Source = r.store
	return r, nil
}

func isURL(store string) bool {
	return strings.HasPrefix(store, iscsiScheme) || strings.HasPrefix(store, osd.CephScheme)
}

func noStore(store string) error {
	return fmt.Errorf("%w at %q: check the path, or make one with osdfs format", osd.ErrNoStore, store)
}

func (r *mountRequest) addOption(option string) error {
	switch option {
	case "ro", "rw":
		r.options.ReadOnly = option == "ro"
	case "allow_other":
		r.options.AllowOther = true
		if os.Geteuid() != 0 && !usersMayAllowOthers() {
			return errors.New("allow_other needs root, or the line user_allow_other in /etc/fuse.conf")
		}
	case "exec", "noexec", "suid", "nosuid", "dev", "nodev":
		r.options.Flags = append(r.options.Flags, option)
	case "qos=off", "qos=on":
		r.noQoS = option == "qos=off"
	case "", "defaults", "noatime", "default_permissions":
		// These are how every mount works.
	default:
		return r.addValue(option)
	}
	return nil
}

func (r *mountRequest) addValue(option string) (err error) {
	switch key, value, _ := strings.Cut(option, "="); key {
	case "cache":
		r.cacheBytes, err = parseSize(value)
	case "key":
		r.keyFile = value
	case "tls":
		r.tls, err = parseTLS(value)
	case "function_memory":
		if r.functions.Memory, err = parseSize(value); r.functions.Memory > 4<<30 {
			err = misuse{errors.New("a function's memory is at most 4G")}
		}
	case "function_output":
		r.functions.Output, err = parseSize(value)
	case "function_time":
		if r.functions.Time, _ = time.ParseDuration(value); r.functions.Time <= 0 {
			err = misuse{fmt.Errorf("%q is no time: write one like 500ms or 30s", value)}
		}
	case "function_workers":
		if r.functions.Workers, _ = strconv.Atoi(value); r.functions.Workers <= 0 {
			err = misuse{fmt.Errorf("%q is no number of workers", value)}
		}
	default:
		err = misuse{fmt.Errorf("unknown mount option %q", option)}
	}
	return err
}

// usersMayAllowOthers foresees fusermount3's refusal, to explain it.
func usersMayAllowOthers() bool {
	configuration, err := os.ReadFile("/etc/fuse.conf")
	for line := range strings.Lines(string(configuration)) {
		if strings.HasPrefix(strings.TrimSpace(line), "user_allow_other") {
			return true
		}
	}
	return errors.Is(err, os.ErrPermission)
}

// resolve returns a path as the kernel names it. It works on a dead mount too,
// on which even lstat fails.
func resolve(path string) (string, error) {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if errors.Is(err, unix.ENOTCONN) && filepath.Clean(path) != path {
		return resolve(filepath.Clean(path))
	}
	if err != nil {
		return "", fmt.Errorf("%q: %w", path, err)
	}
	resolved, err := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd))
	return resolved, errors.Join(err, unix.Close(fd))
}

func checkMountPoint(path string) (string, error) {
	mountPoint, err := resolve(path)
	if errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("the mount point %q does not exist: make it with mkdir", path)
	}
	if err != nil {
		return "", err
	}
	if err := clearDeadMount(mountPoint); err != nil {
		return "", err
	}
	info, err := os.Stat(mountPoint)
	switch {
	case err != nil:
		return "", err
	case !info.IsDir():
		return "", fmt.Errorf("the mount point %q is not a directory: choose or make one that is", path)
	case os.Geteuid() != 0 && errors.Is(unix.Access(mountPoint, unix.W_OK), unix.EACCES):
		return "", fmt.Errorf("the mount point %q is not writable for you: choose a directory of your own", path)
	}
	return mountPoint, nil
}

// clearDeadMount removes a mount of ours whose daemon has died. It asks statfs,
// which the kernel never answers from its cache.
func clearDeadMount(mountPoint string) error {
	mounted, err := fs.Find(mountPoint)
	if err != nil || mounted == nil || !errors.Is(unix.Statfs(mountPoint, new(unix.Statfs_t)), unix.ENOTCONN) {
		return err
	}
	return fs.Unmount(mountPoint, true)
}
