package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/osdfs/osdfs/osd"
)

func backupCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "backup STORE",
		Short: "Write a copy of a store to standard output",
		Long: `Write a copy of a store as it is at one moment, for osdfs restore. The store may be mounted or
served by this machine, and its programs go on. The keys of its clients are left out.`,
		Example: `  osdfs backup store > monday.osdfs
  osdfs backup store | zstd | ssh vault 'cat > monday.osdfs.zst'`,
		Args: cobra.ExactArgs(1),
		RunE: run(func(cmd *cobra.Command, args []string) error {
			if term.IsTerminal(int(os.Stdout.Fd())) {
				return misuse{errors.New("a backup is not for a terminal: add > FILE")}
			}
			isFile := keepOutputPrivate()
			out, finish := counted("copying", -1, os.Stdout)
			err := backUp(cmd.Context(), args[0], out)
			if finish(); isFile {
				err = errors.Join(err, os.Stdout.Sync())
			}
			return err
		}),
	}
}

func backUp(ctx context.Context, location string, out io.Writer) error {
	_, err := whenReleased(location, func() (done struct{}, err error) {
		store, err := osd.Open(location, osd.Options{ReadOnly: true, NoQoS: true, VirtualTime: true})
		if inUse, isBusy := errors.AsType[*osd.InUseError](err); isBusy && inUse.Holder.Host != "" {
			return done, fmt.Errorf("store %q is in use on %q: make the backup there", location, inUse.Holder.Host)
		} else if isBusy && inUse.Holder.Socket != "" {
			if unreached := askForBackup(inUse.Holder.Socket, out); !errors.Is(unreached, errNoAnswer) {
				return done, unreached
			}
		}
		if err != nil {
			return done, err
		}
		return done, errors.Join(store.Backup(ctx, out), store.Close())
	})
	return withAdvice(err)
}

func restoreCommand() *cobra.Command {
	f := &formatting{}
	cmd := &cobra.Command{
		Use:   "restore STORE",
		Short: "Make a store from a backup on standard input",
		Long: `Make a store from what osdfs backup has written, on any device. The flags are those of osdfs format.
A backup that is cut off or damaged is refused, and leaves nothing. With --force it must be a file
rather than a pipe, for all of it is checked before anything is overwritten.`,
		Example: `  osdfs restore store < monday.osdfs
  zstd -dc monday.osdfs.zst | osdfs restore store --device /dev/sdb
  osdfs backup store | osdfs restore rados://tank/tables`,
		Args: cobra.ExactArgs(1),
		RunE: run(func(cmd *cobra.Command, args []string) error {
			if term.IsTerminal(int(os.Stdin.Fd())) {
				return misuse{errors.New("the backup comes on standard input: add < FILE")}
			}
			in := &progressReader{File: os.Stdin, stop: stopSignals()}
			defer in.finish()
			return f.do(cmd, func(options osd.FormatOptions) error { return osd.Restore(args[0], in, options) })
		}),
	}
	f.addFlags(cmd)
	return cmd
}
