package mgmt

import (
	"context"
	"fmt"
	"net"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"mapbr/internal/control/update"
)

type peerKey struct{}

// withPeer lets the calls of a connection find out who makes them. It asks only when one needs to know.
func withPeer(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, peerKey{}, sync.OnceValue(func() string { return describePeer(conn) }))
}

// peer returns the user and the process that made the call, for the history.
func (c *call) peer() string { return c.request.Context().Value(peerKey{}).(func() string)() }

// describePeer asks the kernel, so a client cannot claim to be another.
func describePeer(conn net.Conn) string {
	who := "unknown"
	if limited, ok := conn.(*limitedConn); ok {
		conn = limited.Conn
	}
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { // it fails only if the client has gone
				if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
					who = fmt.Sprintf("%s, pid %d", update.UserName(int(peer.Uid)), peer.Pid)
				}
			})
		}
	}
	return who
}
