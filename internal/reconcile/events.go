package reconcile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A Subscription selects netlink notifications.
type Subscription struct {
	Protocol int   // such as unix.NETLINK_ROUTE
	Groups   []int // such as unix.RTNLGRP_LINK
	// Matters filters the messages, unless it is nil. It gets only the first bytes of a body.
	Matters func(messageType uint16, body []byte) bool
	// Delay is the time from a message to its signal. All messages in that time share the
	// signal, so that a table that changes all the time cannot take up a CPU.
	Delay time.Duration
}

// Events signal that something has changed, but not what. So a lost message does no harm.
type Events struct {
	C      chan struct{}
	socket *os.File
}

// Subscribe listens in the network namespace of the calling thread, until Close.
func Subscribe(s Subscription) (*Events, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, s.Protocol)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	var groups uint32
	for _, group := range s.Groups {
		groups |= 1 << (group - 1)
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Groups: groups}); err != nil {
		return nil, errors.Join(fmt.Errorf("listening to netlink: %w", err), unix.Close(fd))
	}
	e := &Events{make(chan struct{}, 1), os.NewFile(uintptr(fd), "netlink")}
	go e.listen(s)
	return e, nil
}

func (e *Events) listen(s Subscription) {
	var start [unix.NLMSG_HDRLEN + 16]byte // a read discards the rest of the message
	var due time.Time
	for {
		// Any other error means that the socket overflowed, which may hide a change.
		_, err := e.socket.Read(start[:])
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err == nil && s.Matters != nil && !s.Matters(binary.NativeEndian.Uint16(start[4:]), start[unix.NLMSG_HDRLEN:]) {
			continue
		}
		if now := time.Now(); now.After(due) {
			due = now.Add(s.Delay)
			time.AfterFunc(s.Delay, e.Signal)
		}
	}
}

// Signal signals at once, as a program does when it has changed what should be.
func (e *Events) Signal() {
	select {
	case e.C <- struct{}{}:
	default:
	}
}

// Close stops listening.
func (e *Events) Close() { e.socket.Close() }
