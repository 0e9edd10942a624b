package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// The exit codes of mount(8).
const exitHelperUsage, exitHelperFailure = 1, 32

// isHelper says whether mount(8) has called the program, by one of its links.
func isHelper() bool { return strings.HasPrefix(filepath.Base(os.Args[0]), "mount.") }

// isForOthers says whether an option of fstab is for mount(8) or systemd, or is how every mount works.
func isForOthers(option string) bool {
	key, _, _ := strings.Cut(option, "=")
	return strings.HasPrefix(strings.ToLower(key), "x-") || slices.Contains([]string{
		"", "defaults", "nofail", "_netdev", "auto", "noauto", "user", "users", "nouser", "owner", "group", "comment",
		"async", "atime", "noatime", "nodiratime", "relatime", "lazytime", "default_permissions",
	}, key)
}

func helperMain() int {
	err := helpMount(os.Args[1:])
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "mount.osdfs:", oneLine(err))
	if errors.As(err, new(misuse)) {
		return exitHelperUsage
	}
	return exitHelperFailure
}

func helpMount(arguments []string) error {
	flags := pflag.NewFlagSet("mount.osdfs", pflag.ContinueOnError)
	flags.Usage = func() {}
	options, isFake, isSloppy := flags.StringArrayP("options", "o", nil, ""), flags.BoolP("fake", "f", false, ""), flags.BoolP("sloppy", "s", false, "")
	flags.BoolP("no-mtab", "n", false, "")
	flags.BoolP("verbose", "v", false, "")
	flags.StringP("types", "t", "", "")
	if flags.Parse(arguments) != nil || flags.NArg() != 2 || flags.Arg(1) == "" {
		return misuse{errors.New("usage: mount -t osdfs STORE MNT [-o OPTIONS] (see man mount.osdfs)")}
	}
	r := newMountRequest()
	r.given = slices.DeleteFunc(strings.Split(strings.Join(*options, ","), ","), func(option string) bool {
		return *isSloppy && errors.Is(newMountRequest().addOption(option), errUnknownOption)
	})
	if err := r.complete(flags.Arg(0), flags.Arg(1)); err != nil || *isFake {
		return err
	}
	return startDaemon(r)
}
