package ndproxy

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"

	"github.com/mdlayher/ndp"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"mapbr/addr"
	"mapbr/internal/ce/netif"
	"mapbr/packet"
)

// A socket is a packet socket on the WAN. An ICMPv6 socket would miss the solicitations, because
// they are for addresses that the host does not have.
type socket struct {
	link   netif.Link
	file   *os.File
	raw    syscall.RawConn
	buffer [packet.MinIPv6MTU]byte
}

var (
	allNodesMAC         = net.HardwareAddr{0x33, 0x33, 0, 0, 0, 1}
	solicitedNodeGroups = netip.MustParsePrefix("ff02::1:ff00:0/104")
)

// solicitations is a socket filter. It passes the neighbour solicitations of the interface's own
// link, and not those of a VLAN on it.
var solicitations = func() []unix.SockFilter {
	const (
		ancillary               = 0xfffff000 // SKF_AD_OFF
		protocol, vlanIsPresent = ancillary + 0, ancillary + 48
		nextHeaderOffset        = 6
	)
	var program []unix.SockFilter
	for _, field := range []struct{ offset, want uint32 }{
		{protocol, unix.ETH_P_IPV6}, {nextHeaderOffset, unix.IPPROTO_ICMPV6},
		{packet.IPv6Len, uint32(ipv6.ICMPTypeNeighborSolicitation)}, {vlanIsPresent, 0},
	} {
		program = append(program,
			unix.SockFilter{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: field.offset},
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: field.want, Jt: 1},
			unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: 0})
	}
	return append(program, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: packet.MinIPv6MTU})
}()

// listen opens a socket. With allGroups, the interface takes in all multicast while it is open.
func listen(l netif.Link, allGroups bool) (*socket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket, to answer neighbour solicitations: %w", err)
	}
	s := &socket{link: l, file: os.NewFile(uintptr(fd), l.Name)}
	if allGroups {
		err = unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &unix.PacketMreq{Ifindex: int32(l.Index), Type: unix.PACKET_MR_ALLMULTI})
	}
	// A socket for all protocols is done with a packet before IPv6 gets it. One for IPv6 alone
	// would share each packet with the forwarding path, which would then have to copy it.
	err = errors.Join(err,
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(solicitations)), Filter: &solicitations[0]}),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL), Ifindex: l.Index}))
	if err == nil {
		s.raw, err = s.file.SyscallConn()
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("listening for neighbour solicitations: %w", err)
	}
	return s, nil
}

// joinGroupOf joins an address's solicited-node group, so that the interface and switches which
// snoop MLD pass its solicitations on. The membership lasts until the descriptor is closed.
func joinGroupOf(l netif.Link, a netip.Addr) (fd int, err error) {
	group, err := ndp.SolicitedNodeMulticast(a)
	if err != nil {
		return -1, err
	}
	if fd, err = unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return -1, err
	}
	if err := unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(l.Index)}); err != nil {
		return -1, errors.Join(fmt.Errorf("joining %v: %w", group, err), unix.Close(fd))
	}
	return fd, nil
}

func (s *socket) close() { s.file.Close() }

// read returns the next valid solicitation.
func (s *socket) read() (question, error) {
	for {
		var n int
		var from unix.Sockaddr
		var failure error
		err := s.raw.Read(func(fd uintptr) bool {
			n, from, failure = unix.Recvfrom(int(fd), s.buffer[:], 0)
			return !errors.Is(failure, unix.EAGAIN)
		})
		if err = errors.Join(err, failure); err != nil {
			return question{}, err
		}
		sender, ok := from.(*unix.SockaddrLinklayer)
		if q, valid := parseQuestion(s.buffer[:n]); valid && ok && sender.Pkttype != unix.PACKET_OTHERHOST {
			q.mac = sender.Addr[:min(int(sender.Halen), len(sender.Addr))]
			return q, nil
		}
	}
}

// parseQuestion makes the checks of RFC 4861 section 7.1.1.
func parseQuestion(b []byte) (q question, valid bool) {
	ip, fault := packet.ParseIPv6(b)
	if fault != packet.OK || ip.NextHeader() != packet.ProtoICMPv6 || !ip.ValidICMP(packet.IPv6Len) {
		return q, false
	}
	m, ok := netif.Parse(ip[packet.IPv6Len:], ip.Src().Addr(), int(ip.HopLimit())).(*ndp.NeighborSolicitation)
	if !ok {
		return q, false
	}
	q = question{target: m.TargetAddress, from: ip.Src().Addr()}
	return q, !q.target.IsMulticast() && (!q.from.IsUnspecified() || solicitedNodeGroups.Contains(ip.Dst().Addr()))
}

// answer sends a neighbour advertisement (RFC 4861 section 7.2.4). Only that for an address of the
// CE's own overrides what the asker knows. One that cannot be sent is as good as lost.
func (s *socket) answer(q question, own bool) {
	to, mac := q.from, q.mac
	if q.from.IsUnspecified() {
		to, mac = netif.AllNodes, allNodesMAC
	}
	m, err := ndp.MarshalMessageChecksum(&ndp.NeighborAdvertisement{
		TargetAddress: q.target, Solicited: to == q.from, Override: own, Options: s.link.AddressOption(ndp.Target),
	}, q.target, to)
	if err != nil {
		return
	}
	b := append(make([]byte, packet.IPv6Len), m...)
	packet.IPv6Header{Src: addr.From6(q.target), Dst: addr.From6(to), PayloadLen: len(m), NextHeader: packet.ProtoICMPv6, HopLimit: ndp.HopLimit}.Put(b)
	destination := &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_IPV6), Ifindex: s.link.Index, Halen: uint8(len(mac))}
	copy(destination.Addr[:], mac)
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), b, 0, destination) })
}

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v))
}
