package tun

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"mapbr/addr"
	"mapbr/packet"
)

// sendBuffer is so large that the WAN's qdisc, and not the socket, decides what to drop.
const sendBuffer = 16 << 20

// A rawSocket sends IPv6 packets that have their own headers. It is never connected, or
// the WAN's qdisc would take all its packets for one flow.
type rawSocket struct {
	fd           int
	source       addr.V6 // the socket is bound to it, since a route may depend on the source
	messages     [heldPackets]mmsghdr
	data         [heldPackets]unix.Iovec
	destinations [heldPackets]unix.RawSockaddrInet6
}

// mmsghdr is Linux's struct mmsghdr.
type mmsghdr struct {
	unix.Msghdr
	_ uint32
}

func openRawSocket() (*rawSocket, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_RAW)
	if err != nil {
		return nil, err
	}
	s := &rawSocket{fd: fd}
	if err := errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_FREEBIND, 1), // the tunnel's end is on no interface
		// No packet gets this hop limit. Without one, Linux would look up the route's each time.
		unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, 64),
	); err != nil {
		s.close()
		return nil, err
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, sendBuffer) // a user namespace has to keep the default
	for i := range s.messages {
		s.destinations[i].Family = unix.AF_INET6
		s.messages[i].Msghdr = unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&s.destinations[i])), Namelen: unix.SizeofSockaddrInet6, Iov: &s.data[i], Iovlen: 1,
		}
	}
	return s, nil
}

func (s *rawSocket) close() { _ = unix.Close(s.fd) }

// send takes 1 to heldPackets packets of one source. It stops at the first that Linux refuses,
// and returns how many it has sent. It does not block, and so bypasses the scheduler.
func (s *rawSocket) send(packets [][]byte) int {
	if source := packet.IPv6(packets[0]).Src(); source != s.source {
		if unix.Bind(s.fd, &unix.SockaddrInet6{Addr: source.Addr().As16()}) != nil {
			return 0
		}
		s.source = source
	}
	for i, p := range packets {
		s.destinations[i].Addr = packet.IPv6(p).Dst().Addr().As16()
		s.data[i].Base = &p[0]
		s.data[i].SetLen(len(p))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.messages)), uintptr(len(packets)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
