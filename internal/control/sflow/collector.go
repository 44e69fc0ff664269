package sflow

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// redialAfter is how long a collector is left alone when Linux has no way to it.
const redialAfter = time.Second

// A collector is where datagrams go. Sending never waits.
type collector struct {
	address netip.AddrPort
	conn    *net.UDPConn // nil until connect succeeds, and after an error
	dialed  time.Time
	err     error // why conn is nil
}

// connect returns the address that datagrams come from.
func (c *collector) connect() (netip.Addr, error) {
	if c.conn == nil && time.Since(c.dialed) >= redialAfter {
		c.dialed = time.Now()
		c.conn, c.err = dial(c.address)
	}
	if c.conn == nil {
		return netip.Addr{}, c.err
	}
	local, _ := c.conn.LocalAddr().(*net.UDPAddr)
	return local.AddrPort().Addr().Unmap(), nil
}

// dial asks for all ICMP errors. Without that, Linux hides those that say the collector's host is down.
// It also queues a copy of each, but no more than the receive buffer holds.
func dial(address netip.AddrPort) (*net.UDPConn, error) {
	level, option := syscall.IPPROTO_IP, syscall.IP_RECVERR
	if address.Addr().Is6() {
		level, option = syscall.IPPROTO_IPV6, syscall.IPV6_RECVERR
	}
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failed := raw.Control(func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), level, option, 1) })
		return errors.Join(failed, err)
	}}
	return dialer.DialUDP(context.Background(), "udp", netip.AddrPort{}, address)
}

// send may both send and fail, because Linux reports the error of one datagram in place of sending the next.
func (c *collector) send(datagram []byte) (sent bool, err error) {
	switch err = c.write(datagram); {
	case err == nil:
		return true, nil
	case errors.Is(err, syscall.EAGAIN), errors.Is(err, syscall.ENOBUFS): // A queue of this host is full.
		return false, err
	}
	again := c.write(datagram)
	if again != nil && !errors.Is(again, syscall.ECONNREFUSED) { // The route or the host's address may have changed.
		c.close()
		c.err = again
	}
	return again == nil, err
}

// write fails if the socket's buffer is full, where UDPConn.Write would wait.
func (c *collector) write(datagram []byte) (err error) {
	raw, err := c.conn.SyscallConn()
	if err != nil {
		return err
	}
	failed := raw.Write(func(fd uintptr) bool {
		_, err = syscall.Write(int(fd), datagram)
		return true
	})
	return errors.Join(failed, err)
}

func (c *collector) close() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}
