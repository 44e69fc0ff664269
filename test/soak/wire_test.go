//go:build soak

package soak

import (
	"encoding/binary"
	"errors"
	"net"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"mapbr/test/netlab"
)

// wires are the far ends of the relay's two cables.
type wires struct {
	t              *testing.T
	internet       int // packet sockets
	access         int
	sent, received uint64
	buffer         [1 << 16]byte
}

// newWires cables a namespace for the relay. Neither kernel speaks on the cables.
func newWires(t *testing.T) (*wires, *netlab.Namespace) {
	relay, far := netlab.New(t, "relay"), netlab.New(t, "far")
	relay.Sysctl("net.ipv6.conf.default.disable_ipv6=1")
	far.Sysctl("net.ipv6.conf.default.disable_ipv6=1")
	plug := func(name string) (socket int) {
		netlab.Veth(relay, name, far, name)
		require.NoError(t, far.Do(func() (err error) {
			socket, err = packetSocket(name)
			return err
		}))
		t.Cleanup(func() { unix.Close(socket) })
		return socket
	}
	return &wires{t: t, internet: plug("internet"), access: plug("access")}, relay
}

func packetSocket(name string) (int, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return 0, err
	}
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return socket, errors.Join(
		unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20),
		unix.Bind(socket, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Index}))
}

func isIPv4(frame []byte) bool { return binary.BigEndian.Uint16(frame[12:]) == unix.ETH_P_IP }

func (w *wires) send(frames ...[]byte) {
	for _, frame := range frames {
		socket := w.access
		if isIPv4(frame) {
			socket = w.internet
		}
		_, err := unix.Write(socket, frame)
		require.NoError(w.t, err)
		w.sent++
	}
}

// drain shows each IP packet that has arrived, and checks that a router would take it.
func (w *wires) drain(see func(ip []byte)) {
	for _, socket := range []int{w.internet, w.access} {
		for {
			n, _, err := unix.Recvfrom(socket, w.buffer[:], unix.MSG_DONTWAIT)
			if errors.Is(err, unix.EAGAIN) {
				break
			}
			require.NoError(w.t, err)
			w.received++
			ip := soundPacket(w.buffer[:n])
			if ip == nil {
				w.t.Fatalf("the relay sent a bad frame: %x", w.buffer[:n])
			}
			see(ip)
		}
	}
}

// soundPacket returns the frame's packet, or nil if its version, length or checksum is wrong.
func soundPacket(frame []byte) []byte {
	const paddedTo = 46
	ip, length := frame[ethernetHeader:], 0
	switch header := ipv4Header(ip); {
	case isIPv4(frame) && header != nil && checksum(header) == 0:
		length = int(binary.BigEndian.Uint16(ip[2:]))
	case !isIPv4(frame) && len(ip) >= ipv6Header && ip[0]>>4 == 6:
		length = ipv6Header + int(binary.BigEndian.Uint16(ip[4:]))
	}
	if length == 0 || length > len(ip) || len(ip) > max(length, paddedTo) {
		return nil
	}
	return ip[:length]
}
