package lab_test

import (
	"bytes"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/lab"
	"mapbr/test/netlab"
	"mapbr/test/packettest"
	"mapbr/test/testbed"
)

// Two CEs in a mesh carry a stream, over links that pass the kernel's large packets whole.
func TestLargePacketsCrossAsSegments(t *testing.T) {
	for mode, config := range map[string]string{
		"map-e": withRule + "forwarding = true\n",
		"map-t": strings.Replace(withRule, "br_address", "mode = \"map-t\"\ndmr_prefix = \"2001:db8:ffff::/64\"\n#", 1) + "forwarding = true\n",
	} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			h := &home{lan: netlab.New(t, "lan"), ce: netlab.New(t, "ce"), dir: testbed.Dir(t)}
			peer := &home{ce: netlab.New(t, "peer"), dir: testbed.Dir(t)}
			lab.CableLAN(h.ce, h.lan)
			netlab.Veth(h.ce, "wan", peer.ce, "wan")
			h.ce.IP("address add 2001:db8:aaaa::1/64 dev wan", "route add default via 2001:db8:aaaa::2")
			peer.ce.IP("address add 2001:db8:aaaa::2/64 dev wan", "route add default via 2001:db8:aaaa::1")
			for n, device := range map[*netlab.Namespace]string{h.lan: "eth0", peer.ce: "wan"} {
				n.Run("ethtool", "-K", device, "tx", "on", "tso", "on", "gso", "on")
			}
			h.start(t, config)
			h.ce.IP("address add 2001:db8:12:3400::1/64 dev lan") // the subnet of the tunnel's end
			peer.start(t, strings.Replace(config, "3400::", "3500::", 1)+"[[forward]]\nprotocol = \"tcp\"\nport = 1236\nto = \"192.0.0.2:7\"\n")
			peer.ce.ServeTCP("192.0.0.2:7", func(c net.Conn) { _, _ = io.Copy(c, c) })

			conn, sent := dial(t, h.lan, "tcp", lab.SharedAddress+":1236"), []byte(packettest.Payload(4<<20))
			go conn.Write(sent) //nolint:errcheck // the read would come up short
			got := make([]byte, len(sent))
			_, err := io.ReadFull(conn, got)
			require.NoError(t, err)
			require.True(t, bytes.Equal(sent, got), "the stream came back changed")

			reads, err := strconv.Atoi(strings.TrimSpace(h.ce.Run("cat", "/sys/class/net/mapce0/statistics/tx_packets")))
			require.NoError(t, err)
			counters := h.status(t).Counters
			assert.Greater(t, counters["sent_to_peer"], uint64(len(sent)/1460), "each segment is counted")
			assert.Greater(t, counters["sent_to_peer"]+counters["received"], uint64(reads+100), "the device takes several segments at once")
			assert.Zero(t, counters["drop_malformed"]+counters["drop_refused_by_kernel"])
		})
	}
}
