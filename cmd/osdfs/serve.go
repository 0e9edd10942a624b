package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/remote"
)

// serving is one run of serve.
type serving struct {
	remote.ServerOptions
	address   string
	isStandby bool
	stop      <-chan os.Signal
}

func serveCommand() *cobra.Command {
	s := &serving{}
	var mountPoint, tls string
	var options []string
	cmd := &cobra.Command{
		Use:   "serve STORE",
		Short: "Offer a store over iSCSI",
		Long: `Offer a store over iSCSI, until SIGTERM or Ctrl-C. Clients mount it as iscsi://HOST:PORT, each with a
key from osdfs key. The address is printed once they can, and warnings go to standard error.`,
		Example: `  osdfs serve store --listen :3260
  osdfs serve store --mount mnt -o cache=1G
  osdfs serve rados://tank/tables --listen :3260 --standby`,
		Args: cobra.ExactArgs(1),
		RunE: run(func(cmd *cobra.Command, args []string) error {
			r, err := newMountRequest(args[0], mountPoint, options)
			if err == nil {
				err = r.checkRemote(nil)
			}
			if err == nil {
				s.TLS, err = parseTLS(tls)
			}
			if err != nil {
				return err
			}
			return s.serve(r, cmd.OutOrStdout())
		}),
	}
	cmd.Flags().StringVar(&s.address, "listen", "127.0.0.1:"+iscsiPort, "the address, as HOST:PORT or :PORT")
	cmd.Flags().StringVar(&mountPoint, "mount", "", "mount the store here too")
	cmd.Flags().StringSliceVarP(&options, "options", "o", nil, "options, as for osdfs mount")
	cmd.Flags().BoolVar(&s.NoAuth, "no-auth", false, "let anybody in; only on loopback")
	cmd.Flags().StringVar(&tls, "tls", "auto", "when clients must use TLS: auto (off loopback), always, or off")
	cmd.Flags().BoolVar(&s.isStandby, "standby", false, "if the store is in use, wait to take over")
	return cmd
}

var errStopped = errors.New("stopped while it stood by")

func (s *serving) open(r mountRequest) (*osd.Store, error) {
	for {
		if store, err := openStore(r, true); !s.isStandby || !errors.As(err, new(*osd.InUseError)) {
			return store, err
		}
		select {
		case <-s.stop:
			return nil, errStopped
		case <-time.After(graceTime):
		}
	}
}

func (s *serving) serve(r mountRequest, out io.Writer) error {
	defer runtime.KeepAlive(tuneRuntime(r.cacheBytes))
	address, err := net.ResolveTCPAddr("tcp", s.address)
	if err == nil {
		err = s.CheckListener(address)
	}
	if err != nil {
		return misuse{fmt.Errorf("--listen: %w", err)}
	}
	s.stop = stopSignals()
	store, err := s.open(r)
	if errors.Is(err, errStopped) {
		return nil
	} else if err != nil {
		return err
	}
	if s.Keys, err = remote.OpenKeyring(r.store); err != nil {
		return errors.Join(err, store.Close())
	}
	if err = s.offer(store, r, address, out); errors.Is(err, errTakenOver) {
		return err
	}
	return errors.Join(err, s.Keys.Close(), store.Close())
}

func (s *serving) offer(store *osd.Store, r mountRequest, address *net.TCPAddr, out io.Writer) error {
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return err
	}
	server, err := remote.Serve(store, listener, s.ServerOptions)
	if err != nil {
		return err
	}
	if r.options.IsShared = true; r.mountPoint != "" {
		local, err := mountOnce(store, r)
		if err != nil {
			return errors.Join(err, server.Stop())
		}
		defer detachUnlessDone(local)
	}
	fmt.Fprintf(out, "serving %s at %s%s\n", printable(r.store), iscsiScheme, listener.Addr())
	if keys, err := s.Keys.List(); len(keys) == 0 && err == nil && !s.NoAuth {
		fmt.Fprintln(out, "nobody can log in yet: osdfs key STORE prints a key")
	}
	select {
	case <-store.Lost():
		return errTakenOver
	case <-s.stop:
		return server.Stop()
	}
}

func detachUnlessDone(server *fs.Server) {
	select {
	case <-server.Done():
	default:
		detach(server)
	}
}
