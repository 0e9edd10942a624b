package main

import (
	"errors"
	"net"
	"time"
)

// gigabit is in bytes a second.
const gigabit = 125e6

// limitedLink carries connections on loopback to an address, each way at 1 Gbit/s, until it is closed.
func limitedLink(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", address)
			if err != nil {
				_ = near.Close()
				continue
			}
			go carry(near, far)
			go carry(far, near)
		}
	}()
	return listener, nil
}

// carry may run up to a sleep's length ahead or behind, since sleeps are coarse.
func carry(from, to net.Conn) {
	const slack = 2 * time.Millisecond
	var free time.Time
	for data := make([]byte, 128<<10); ; {
		n, err := from.Read(data)
		if now := time.Now(); free.Before(now.Add(-slack)) {
			free = now
		}
		if free = free.Add(time.Duration(float64(n) / gigabit * float64(time.Second))); time.Until(free) > slack {
			time.Sleep(time.Until(free) - slack)
		}
		if _, writeErr := to.Write(data[:n]); errors.Join(err, writeErr) != nil {
			_ = to.Close()
			return
		}
	}
}
