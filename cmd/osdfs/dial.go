package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/osd/remote"
)

const iscsiScheme, iscsiPort = "iscsi://", "3260"

var _ fs.Distant = (*remote.Client)(nil)

func parseTLS(value string) (remote.TLS, error) {
	choice, ok := map[string]remote.TLS{"auto": remote.OffLoopback, "always": remote.Always, "off": remote.Waived}[value]
	if !ok {
		return 0, misuse{fmt.Errorf("tls is auto, always or off, and not %q", value)}
	}
	return choice, nil
}

// checkRemote refuses the options that would do nothing, and makes the key's path the daemon's too.
func (r *mountRequest) checkRemote() (err error) {
	isRemote := strings.HasPrefix(r.store, iscsiScheme)
	for _, option := range r.given {
		if key, _, _ := strings.Cut(option, "="); isRemote && (key == "cache" || key == "qos" || strings.HasPrefix(key, "function_")) {
			return misuse{fmt.Errorf("%s is the target's to choose: give it to osdfs serve -o", key)}
		}
	}
	if _, err := targetAddress(r.store); isRemote && err != nil {
		return err
	}
	if !isRemote && (r.keyFile != "" || r.tls != remote.OffLoopback) {
		return misuse{errors.New("a key and tls= are for mounting iscsi://HOST")}
	}
	if r.keyFile != "" {
		r.keyFile, err = filepath.Abs(r.keyFile)
	}
	return err
}

func dial(r *mountRequest) (*remote.Client, error) {
	address, err := targetAddress(r.store)
	if err != nil {
		return nil, err
	}
	options := remote.DialOptions{TLS: r.tls}
	if r.keyFile != "" {
		text, err := os.ReadFile(r.keyFile)
		if err != nil {
			return nil, fmt.Errorf("the key: %w", err)
		}
		if json.Unmarshal(text, &options.Key) != nil || options.Key == nil || options.Key.ID == "" {
			return nil, fmt.Errorf("%q is no key: osdfs key STORE prints one", r.keyFile)
		}
	}
	client, err := remote.Dial(address, options)
	if err != nil && options.Key == nil && !errors.As(err, new(*net.OpError)) {
		return nil, fmt.Errorf("%s: %w; give --key a file that osdfs key STORE has printed", r.store, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", r.store, err)
	}
	return client, nil
}

func targetAddress(store string) (string, error) {
	target, err := url.Parse(store)
	if err != nil || target.Hostname() == "" || strings.TrimSuffix(store, "/") != iscsiScheme+target.Host {
		return "", misuse{fmt.Errorf("%q is no target: write iscsi://HOST or iscsi://HOST:PORT", store)}
	}
	return net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), iscsiPort)), nil
}
