package netif

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/mdlayher/ndp"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"mapbr/addr"
)

// The multicast groups of Neighbor Discovery.
var (
	AllNodes   = netip.IPv6LinkLocalAllNodes()
	AllRouters = netip.IPv6LinkLocalAllRouters()
)

// A Conn sends and receives Neighbor Discovery messages (RFC 4861) on one link.
//
// It is no ndp.Conn, because that names its interface as a zone, and package net may map a zone
// to the index of a deleted interface for a minute.
type Conn struct {
	conn   *ipv6.PacketConn
	link   Link
	buffer []byte
}

// Listen opens a Conn that receives the link's messages of one type.
func (l Link) Listen(accept ipv6.ICMPType) (*Conn, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failure := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, l.Index) })
		return errors.Join(failure, err)
	}}
	socket, err := config.ListenPacket(context.Background(), "ip6:58", "::")
	if err != nil {
		return nil, fmt.Errorf("listening for a %v: %w", accept, err)
	}
	var filter ipv6.ICMPFilter
	filter.SetAll(true)
	filter.Accept(accept)
	conn := ipv6.NewPacketConn(socket)
	if err := errors.Join(conn.SetICMPFilter(&filter), conn.SetControlMessage(ipv6.FlagHopLimit, true), conn.SetMulticastLoopback(false)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Conn{conn, l, make([]byte, math.MaxUint16)}, nil
}

// Read returns the next valid message, and its source.
func (c *Conn) Read() (ndp.Message, netip.Addr, error) {
	for {
		n, control, from, err := c.conn.ReadFrom(c.buffer)
		if err != nil {
			return nil, netip.Addr{}, err
		}
		if source, ok := from.(*net.IPAddr); ok && control != nil {
			sender := addr.Read6(source.IP).Addr()
			if m := Parse(c.buffer[:n], sender, control.HopLimit); m != nil {
				return m, sender, nil
			}
		}
	}
}

// headerLengths has the length of each kind of message without its options (RFC 4861 section 4).
var headerLengths = map[ipv6.ICMPType]int{
	ipv6.ICMPTypeRouterSolicitation: 8, ipv6.ICMPTypeRouterAdvertisement: 16,
	ipv6.ICMPTypeNeighborSolicitation: 24, ipv6.ICMPTypeNeighborAdvertisement: 24,
}

// Parse returns nil for a message that is not valid (RFC 4861 sections 6.1 and 7.1). The caller
// checks the checksum and the destination.
func Parse(b []byte, from netip.Addr, hopLimit int) ndp.Message {
	const codeOffset, optionUnit = 1, 8
	if len(b) <= codeOffset || b[codeOffset] != 0 || hopLimit != ndp.HopLimit || from.IsMulticast() {
		return nil
	}
	kind := ipv6.ICMPType(b[0])
	length, known := headerLengths[kind]
	if !known || len(b) < length || kind == ipv6.ICMPTypeRouterAdvertisement && !from.IsLinkLocalUnicast() {
		return nil
	}
	// An option that is not understood must be ignored, but the library refuses its whole message.
	// So it gets each option by itself first.
	header := slices.Clip(b[:length])
	understood := header
	for b = b[length:]; len(b) > 0; {
		if len(b) < optionUnit || b[1] == 0 || len(b) < int(b[1])*optionUnit || from.IsUnspecified() && ndp.Direction(b[0]) == ndp.Source {
			return nil
		}
		option := b[:int(b[1])*optionUnit]
		if _, err := ndp.ParseMessage(append(header, option...)); err == nil {
			understood = append(understood, option...)
		}
		b = b[len(option):]
	}
	m, _ := ndp.ParseMessage(understood) // it is nil on an error
	return m
}

// Write sends a message from the link's address.
func (c *Conn) Write(m ndp.Message, to netip.Addr) error {
	b, err := ndp.MarshalMessage(m) // Linux adds the checksum
	if err == nil {
		control := &ipv6.ControlMessage{HopLimit: ndp.HopLimit, Src: c.link.Address.AsSlice(), IfIndex: c.link.Index}
		_, err = c.conn.WriteTo(b, control, &net.IPAddr{IP: to.AsSlice()})
	}
	return err
}

// Join joins a multicast group until Close.
func (c *Conn) Join(group netip.Addr) error {
	return c.conn.JoinGroup(&c.link.Interface, &net.IPAddr{IP: group.AsSlice()})
}

// Close ends Read.
func (c *Conn) Close() { c.conn.Close() }

// AddressOption returns the option that gives the link's MAC address, or none if it has none.
func (l Link) AddressOption(role ndp.Direction) []ndp.Option {
	const macLength = 6
	if len(l.HardwareAddr) != macLength {
		return nil
	}
	return []ndp.Option{&ndp.LinkLayerAddress{Direction: role, Addr: l.HardwareAddr}}
}
