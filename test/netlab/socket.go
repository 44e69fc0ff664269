package netlab

import (
	"net"
	"runtime"
	"time"

	"github.com/vishvananda/netns"
)

// Do calls f on a thread that is in the namespace. Sockets that f opens stay
// there, whoever uses them later. Goroutines that f starts are outside.
func (n *Namespace) Do(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	outside, err := netns.Get()
	if err != nil {
		return err
	}
	defer outside.Close()
	inside, err := netns.GetFromName(n.Name)
	if err != nil {
		return err
	}
	defer inside.Close()
	if err := netns.Set(inside); err != nil {
		return err
	}
	defer func() {
		if err := netns.Set(outside); err != nil {
			panic(err) // other goroutines would inherit the thread
		}
	}()
	return f()
}

// Dial connects from the namespace to a literal address. The caller closes the connection.
func (n *Namespace) Dial(network, address string, timeout time.Duration) (conn net.Conn, err error) {
	err = n.Do(func() error {
		conn, err = net.DialTimeout(network, address, timeout)
		return err
	})
	return conn, err
}

// Listen is net.Listen in the namespace, until clean-up.
func (n *Namespace) Listen(network, address string) (listener net.Listener) {
	n.t.Helper()
	n.must(n.Do(func() (err error) {
		listener, err = net.Listen(network, address)
		return err
	}))
	n.t.Cleanup(func() { listener.Close() })
	return listener
}

// ListenPacket is net.ListenPacket in the namespace, until clean-up.
func (n *Namespace) ListenPacket(network, address string) (conn net.PacketConn) {
	n.t.Helper()
	n.must(n.Do(func() (err error) {
		conn, err = net.ListenPacket(network, address)
		return err
	}))
	n.t.Cleanup(func() { conn.Close() })
	return conn
}

// EchoUDP sends every datagram for address back to its sender, until clean-up.
func (n *Namespace) EchoUDP(address string) {
	n.t.Helper()
	conn := n.ListenPacket("udp", address)
	go func() {
		buffer := make([]byte, 1<<16)
		for {
			size, sender, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			_, _ = conn.WriteTo(buffer[:size], sender) // the sender will miss it
		}
	}()
}

// ServeTCP calls serve for every connection to address, until clean-up.
func (n *Namespace) ServeTCP(address string, serve func(net.Conn)) {
	n.t.Helper()
	listener := n.Listen("tcp", address)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				serve(conn)
			}()
		}
	}()
}
