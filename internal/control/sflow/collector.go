package sflow

import (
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
		c.conn, c.err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(c.address))
	}
	if c.conn == nil {
		return netip.Addr{}, c.err
	}
	local, _ := c.conn.LocalAddr().(*net.UDPAddr)
	return local.AddrPort().Addr().Unmap(), nil
}

// send may both send and fail, because Linux reports the refusal of one datagram in place of sending the next.
func (c *collector) send(datagram []byte) (sent bool, err error) {
	switch err = c.write(datagram); {
	case err == nil:
		return true, nil
	case errors.Is(err, syscall.ECONNREFUSED):
		return c.write(datagram) == nil, err
	case !errors.Is(err, syscall.EAGAIN): // The route or the host's address may have changed.
		c.close()
		c.err = err
	}
	return false, err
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
