package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/remote"
)

// mountRequest is a command line of mount or serve.
type mountRequest struct {
	store, mountPoint string
	// given are the options as they were written.
	given      []string
	cacheBytes int64
	noQoS      bool
	functions  osd.FunctionLimits
	options    fs.Options
	log        logging
	metrics    string
	// These are for a store that is served elsewhere.
	keyFile string
	tls     remote.TLS
}

func newMountRequest() *mountRequest {
	return &mountRequest{cacheBytes: osd.DefaultCacheBytes, log: logging{level: "warn", format: "text"}}
}

func (r *mountRequest) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringSliceVarP(&r.given, "options", "o", nil, "the options of osdfs mount, between commas")
	cmd.Flags().StringVar(&r.log.destination, "log", "", "where the log goes: a file, or syslog")
	cmd.Flags().StringVar(&r.log.level, "log-level", r.log.level, "the least that is logged: debug, info, warn or error")
	cmd.Flags().StringVar(&r.log.format, "log-format", r.log.format, "text or json")
	cmd.Flags().StringVar(&r.metrics, "metrics", "", "serve .osd/stats as /metrics, at PORT on loopback or at HOST:PORT")
	offer(cmd, "log-level", slices.Sorted(maps.Keys(logLevels))...)
	offer(cmd, "log-format", "text", "json")
	offer(cmd, "options", "ro", "allow_other", "qos=off")
}

// arguments give a daemon in another directory the same request. Options override flags, so those with paths are left out.
func (r *mountRequest) arguments() []string {
	arguments := []string{"mount", "--key", r.keyFile, "--log", r.log.destination, "--log-level", r.log.level, "--log-format", r.log.format, "--metrics", r.metrics}
	for _, option := range r.given {
		if !isForOthers(option) && !strings.HasPrefix(option, "key=") && !strings.HasPrefix(option, "log=") {
			arguments = append(arguments, "-o", option)
		}
	}
	return append(arguments, "--", r.store, r.mountPoint)
}

// complete reads the options, and checks all. The mount point may be empty.
func (r *mountRequest) complete(store, mountPoint string) (err error) {
	for _, option := range r.given {
		if err := r.addOption(option); err != nil {
			return err
		}
	}
	if r.store = store; r.metrics != "" {
		r.metrics, err = metricsAddress(r.metrics)
	}
	if err = cmp.Or(err, r.log.check(), r.checkRemote()); err == nil && !isURL(store) {
		r.store, err = resolve(store)
	}
	if errors.Is(err, os.ErrNotExist) {
		return noStore(store)
	} else if err != nil || mountPoint == "" {
		return err
	}
	if r.mountPoint, err = checkMountPoint(mountPoint); err != nil {
		return err
	}
	if strings.HasPrefix(r.store+"/", strings.TrimSuffix(r.mountPoint, "/")+"/") {
		return fmt.Errorf("mounting on %q would hide the store itself: choose a directory that does not contain it", mountPoint)
	} else if strings.HasPrefix(r.log.destination, r.mountPoint+"/") {
		return misuse{errors.New("the log cannot be kept in the mount that it is about")}
	}
	r.options.Source = r.store
	return nil
}

var errUnknownOption = errors.New("unknown mount option")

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
	case "remount":
		return misuse{errors.New("a mount's options cannot be changed: unmount it, and mount it again")}
	default:
		if !isForOthers(option) {
			return r.addValue(option)
		}
	}
	return nil
}

func (r *mountRequest) addValue(option string) (err error) {
	switch key, value, _ := strings.Cut(option, "="); key {
	case "cache":
		r.cacheBytes, err = parseSize(value)
	case "key":
		r.keyFile = value
	case "log":
		r.log.destination = value
	case "log_level":
		r.log.level = value
	case "log_format":
		r.log.format = value
	case "metrics":
		r.metrics = value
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
		err = misuse{fmt.Errorf("%w %q", errUnknownOption, option)}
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
