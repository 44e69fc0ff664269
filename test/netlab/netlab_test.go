package netlab_test

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
)

func TestTwoCEsReachEachOtherAndLeaveNothingBehind(t *testing.T) {
	var name string
	var socat *netlab.Process
	t.Run("lab", func(t *testing.T) {
		a, b := netlab.New(t, "a"), netlab.New(t, "b")
		netlab.Veth(a, "eth0", b, "eth0")
		b.Bridge("br0", "eth0")
		a.IP("address add 2001:db8::a/64 dev eth0")
		b.IP("address add 2001:db8::b/64 dev br0")
		name = a.Name
		socat = a.StartCE(netlab.CE{IPv4: "192.0.2.1", IPv6: "2001:db8::a", BRAddress: "2001:db8::b", Ports: "1232-1232"})
		b.StartCE(netlab.CE{IPv4: "192.0.2.2", IPv6: "2001:db8::b", BRAddress: "2001:db8::a"})
		listener := b.Listen("tcp", "192.0.2.2:80")

		client, err := a.Dial("tcp", "192.0.2.2:80", netlab.Patience)
		require.NoError(t, err)
		defer client.Close()
		server, err := listener.Accept()
		require.NoError(t, err)
		defer server.Close()
		require.Equal(t, 1232, server.RemoteAddr().(*net.TCPAddr).Port)
	})
	if socat != nil {
		require.True(t, socat.Exited())
		require.NoFileExists(t, "/run/netns/"+name)
	}
}
