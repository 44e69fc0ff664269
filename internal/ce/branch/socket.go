package branch

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"mapbr/packet"
)

// An envelope holds the fields of a tunnel header that the branch uses.
type envelope struct {
	src, dst        netip.Addr
	protocol, class uint8
}

// A socket is a raw socket for one tunnelled protocol. The branch's local address belongs
// to the host, so Linux cannot route its packets into the TUN device. The kernel fragments
// and reassembles them.
type socket struct {
	*net.IPConn
	protocol uint8
	is4      bool
	control  []byte // for receive
}

// openSocket opens a socket that receives for any address, because a branch has one in
// each local prefix.
func openSocket(local netip.Addr, link Link, protocol uint8, pathMTU int) (*socket, error) {
	network, level := "ip6", unix.IPPROTO_IPV6
	options := map[int]int{unix.IPV6_RECVPKTINFO: 1, unix.IPV6_RECVTCLASS: 1, unix.IPV6_MTU: pathMTU}
	if local.Is4() {
		network, level, options = "ip4", unix.IPPROTO_IP, map[int]int{unix.IP_MTU_DISCOVER: unix.IP_PMTUDISC_DONT}
	}
	listener := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var failures error
		err := raw.Control(func(fd uintptr) {
			for option, value := range options {
				failures = errors.Join(failures, unix.SetsockoptInt(int(fd), level, option, value))
			}
			if !link.Loopback { // Otherwise the TUN device's default route could win.
				failures = errors.Join(failures, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, link.Index))
			}
		})
		return errors.Join(err, failures)
	}}
	conn, err := listener.ListenPacket(context.Background(), fmt.Sprint(network, ":", protocol), "")
	if err != nil {
		return nil, fmt.Errorf("opening the tunnel, which needs root or CAP_NET_RAW: %w", err)
	}
	s := &socket{conn.(*net.IPConn), protocol, local.Is4(), ipv6.NewControlMessage(ipv6.FlagDst | ipv6.FlagTrafficClass)}
	const burst = 4 << 20
	_ = s.SetReadBuffer(burst) // the default works too
	return s, nil
}

func (s *socket) send(e envelope, payload []byte) error {
	var control []byte
	if s.is4 {
		control = append(unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: e.src.As4()}), tosMessage(e.class)...)
	} else {
		control = (&ipv6.ControlMessage{Src: e.src.AsSlice(), TrafficClass: int(e.class)}).Marshal()
	}
	_, _, err := s.WriteMsgIP(payload, control, &net.IPAddr{IP: e.dst.AsSlice()})
	return err
}

func tosMessage(tos uint8) []byte {
	header := unix.Cmsghdr{Level: unix.IPPROTO_IP, Type: unix.IP_TOS}
	header.SetLen(unix.CmsgLen(1))
	message := make([]byte, unix.CmsgSpace(1))
	_, _ = binary.Encode(message, binary.NativeEndian, header) // it fits
	message[unix.CmsgLen(0)] = tos
	return message
}

// receive waits for a tunnel packet, and leaves what it carries in b.
func (s *socket) receive(b *packet.Buffer) (envelope, error) {
	size, controlLen, _, from, err := s.ReadMsgIP(b.Reset(packet.MaxDatagram), s.control)
	if err != nil {
		return envelope{}, err
	}
	e, data := envelope{protocol: s.protocol}, b.Resize(size)
	if s.is4 { // only IPv4 comes with its header, which the kernel has checked
		outer := packet.IPv4(data)
		e.src, e.dst, e.class = outer.Src().Addr(), outer.Dst().Addr(), outer.TOS()
		b.Skip(outer.HeaderLen())
		return e, nil
	}
	var m ipv6.ControlMessage
	err = m.Parse(s.control[:controlLen])
	e.src, _ = netip.AddrFromSlice(from.IP)
	e.dst, _ = netip.AddrFromSlice(m.Dst)
	e.class = uint8(m.TrafficClass)
	return e, err
}
