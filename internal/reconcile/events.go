package reconcile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A Subscription selects netlink notifications.
type Subscription struct {
	Protocol int   // such as unix.NETLINK_ROUTE
	Groups   []int // such as unix.RTNLGRP_LINK
	// Skip lists types of message for Linux to drop, such as unix.RTM_NEWROUTE, which may come by the million.
	Skip []uint16
	// Matters filters the other messages, unless it is nil. It gets only the first bytes of a body.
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
	if err := errors.Join(skip(fd, s.Skip), unix.Bind(fd, &unix.SockaddrNetlink{Groups: groups})); err != nil {
		return nil, errors.Join(fmt.Errorf("listening to netlink: %w", err), unix.Close(fd))
	}
	e := &Events{make(chan struct{}, 1), os.NewFile(uintptr(fd), "netlink")}
	go e.listen(s)
	return e, nil
}

// typeOffset is where the header of a netlink message has its type.
const typeOffset = 4

// skip attaches a socket filter that drops messages of the types.
func skip(fd int, types []uint16) error {
	program := []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: typeOffset}}
	for _, t := range types {
		loaded := binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, t)) // BPF loads in network order
		program = append(program,
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(loaded), Jf: 1},
			unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: 0})
	}
	program = append(program, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: math.MaxUint32})
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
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
		if err == nil && s.Matters != nil && !s.Matters(binary.NativeEndian.Uint16(start[typeOffset:]), start[unix.NLMSG_HDRLEN:]) {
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
