package main

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// The process that has a store makes its backups, for root and its own user. Whoever connects to its
// socket gets one in pieces, each after its length in four bytes; then a length of zero; then the text of
// an error, if there was one.

// backupDesk takes those connections.
type backupDesk struct {
	// name is empty if there is no socket.
	name     string
	listener *net.UnixListener
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// newBackupDesk comes before the store is opened, so that nobody else can take the name that it gives out.
func newBackupDesk() *backupDesk {
	name := "@osdfs-" + rand.Text()
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: name})
	if err != nil {
		slog.Warn("there can be no backup while the store is in use", "error", err)
		return &backupDesk{stop: func() {}}
	}
	return &backupDesk{name: name, listener: listener, stop: func() {}}
}

func (d *backupDesk) open(store *osd.Store) {
	var ctx context.Context
	ctx, d.stop = context.WithCancel(context.Background())
	d.running.Go(func() {
		for d.listener != nil {
			conn, err := d.listener.AcceptUnix()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				time.Sleep(graceTime) // for descriptors to come free
				continue
			}
			d.running.Go(func() { serveBackup(ctx, store, conn) })
		}
	})
}

// close cuts off the backups that are under way.
func (d *backupDesk) close() {
	if d.stop(); d.listener != nil {
		_ = d.listener.Close() // only a second time fails
	}
	d.running.Wait()
}

func serveBackup(ctx context.Context, store *osd.Store, conn *net.UnixConn) {
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	err := checkPeer(conn)
	if err == nil {
		err = store.Backup(ctx, pieceWriter{conn})
		slog.Info("a backup has ended", "error", err)
	}
	last := make([]byte, 4)
	if err != nil {
		last = append(last, withAdvice(err).Error()...)
	}
	_, _ = conn.Write(last) // one who has left needs no reason
}

func checkPeer(conn *net.UnixConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var peer *unix.Ucred
	if failure := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) }); failure != nil || err != nil {
		return errors.Join(failure, err)
	}
	if peer.Uid != 0 && int(peer.Uid) != os.Geteuid() {
		return errors.New("only root and the user who has mounted or serves a store can back it up")
	}
	return nil
}

type pieceWriter struct{ conn net.Conn }

func (w pieceWriter) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if _, err := (&net.Buffers{binary.BigEndian.AppendUint32(nil, uint32(len(p))), p}).WriteTo(w.conn); err != nil {
		return 0, err
	}
	return len(p), nil
}

var (
	errNoAnswer = errors.New("the process that has the store does not answer")
	errCutOff   = errors.New("the backup is cut off, and of no use: the process that had the store has ended")
)

func askForBackup(socket string, out io.Writer) error {
	conn, err := net.Dial("unix", socket)
	if err != nil {
		return errNoAnswer
	}
	defer func() { _ = conn.Close() }()
	for length, buffer := make([]byte, 4), make([]byte, 1<<20); ; {
		if _, err := io.ReadFull(conn, length); err != nil {
			return errCutOff
		}
		piece := &io.LimitedReader{R: conn, N: int64(binary.BigEndian.Uint32(length))}
		if piece.N == 0 {
			break
		}
		if _, err := io.CopyBuffer(struct{ io.Writer }{out}, piece, buffer); err != nil {
			return fmt.Errorf("the backup is cut off, and of no use: %w", err)
		}
	}
	text, err := io.ReadAll(conn)
	if len(text) > 0 {
		return errors.New(string(text))
	}
	return err
}
