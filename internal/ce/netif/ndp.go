package netif

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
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
			if m := Parse(c.buffer[:n], control.HopLimit); m != nil {
				return m, addr.Read6(source.IP).Addr(), nil
			}
		}
	}
}

// Parse returns nil for a message that is malformed, or that has crossed a router (RFC 4861
// sections 6.1 and 7.1). The caller has verified the checksum.
func Parse(b []byte, hopLimit int) ndp.Message {
	const codeOffset = 1
	m, err := ndp.ParseMessage(b)
	if err != nil || hopLimit != ndp.HopLimit || b[codeOffset] != 0 {
		return nil
	}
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
