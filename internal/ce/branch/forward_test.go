package branch

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/ce/tun"
	"mapbr/internal/softwire/sam"
	"mapbr/packet"
	pt "mapbr/test/packettest"
)

// The site of draft-despres-sam-02 section 4.2.
const (
	local, neighbour, rootA, rootB = "fc00::18", "fc00::19", "fc00::11", "fc00::12"

	ownA, ownB, own4     = "[2001:1111:1111:1118:8000::]:50000", "[2001:db8:202:8800::]:50000", "198.16.0.64:53760"
	theirB, their4       = "[2001:db8:202:9800::]:7", "198.16.0.64:53824"
	server6, server4     = "[2001:db8:aaaa::1]:443", "203.0.113.80:443"
	otherSite, multicast = "198.16.0.64:60000", "[ff0e::1]:9"
)

// A rig is a Branch that keeps what it passes on.
type rig struct {
	*Branch
	packets [][]byte
	to      []string
}

func newRig(t testing.TB) *rig {
	global := func(prefix string, psid uint16, length uint8, root string) sam.Global {
		return sam.Global{Block: sam.Block{IP: netip.MustParsePrefix(prefix), PSID: psid, PSIDLength: length}, Root: netip.MustParseAddr(root)}
	}
	zone, problems := sam.Compile(sam.Params{
		LocalPrefixes: []netip.Prefix{netip.MustParsePrefix("fc00::/8")},
		Formats:       []sam.Format{{IndexBits: 4}},
		Globals: []sam.Global{
			global("2001:1111:1111:1110::/60", 0, 0, rootA), global("2001:db8:202::/48", 0, 0, rootB), global("198.16.0.64/32", 4, 4, rootB),
		},
	})
	require.Empty(t, problems)
	r := &rig{Branch: New(Config{Zone: zone, Local: netip.MustParseAddr(local)})}
	r.send = func(e envelope, payload []byte) error {
		r.to = append(r.to, e.dst.String())
		_, err := r.Write(payload)
		return err
	}
	return r
}

func (r *rig) Write(p []byte) (int, error) {
	r.packets = append(r.packets, bytes.Clone(p))
	return len(p), nil
}

func buffered(ip []byte) *packet.Buffer {
	b := packet.NewBuffer()
	copy(b.Reset(len(ip)), ip)
	return b
}

func (r *rig) fromHost(ip []byte) tun.Verdict { return r.Forward(buffered(ip), 0, nil) }

func (r *rig) fromZone(src string, class uint8, ip []byte) tun.Verdict {
	protocol := map[byte]uint8{4: packet.ProtoIPv4, 6: packet.ProtoIPv6}[ip[0]>>4]
	return r.receive(buffered(ip), envelope{netip.MustParseAddr(src), r.Local, protocol, class}, r)
}

func TestTheSourceChoosesTheRoot(t *testing.T) {
	for _, c := range []struct {
		src, dst string
		want     tun.Verdict
		to       []string
	}{
		{ownA, server6, toRoot, []string{rootA}},
		{ownB, server6, toRoot, []string{rootB}},
		{own4, server4, toRoot, []string{rootB}},
		{own4, otherSite, toRoot, []string{rootB}},
		{ownA, theirB, toBranch, []string{neighbour}},
		{own4, their4, toBranch, []string{neighbour}},
		{ownA, "[2001:db8:202:8001::]:7", dropNoBranch, nil}, // it would come straight back
		{theirB, server6, dropForeignSource, nil},
		{their4, server4, dropForeignSource, nil},
		{ownA, multicast, dropBadAddress, nil},
	} {
		r := newRig(t)
		assert.Equal(t, c.want, r.fromHost(pt.UDP(c.src, c.dst, 8)), c)
		assert.Equal(t, c.to, r.to, c)
	}
}

func TestLocalAndGlobalAddressesMustAgree(t *testing.T) {
	for _, c := range []struct {
		via, src, dst string
		want          tun.Verdict
	}{
		{rootA, server6, ownA, fromRoot},
		{rootB, otherSite, own4, fromRoot},
		{rootB, theirB, ownB, fromRoot},
		{neighbour, theirB, ownA, fromBranch},
		{neighbour, their4, own4, fromBranch},
		{rootB, server6, ownA, dropSpoofed},
		{rootA, theirB, ownA, dropSpoofed},
		{neighbour, server6, ownA, dropSpoofed},
		{"fc00::1a", their4, own4, dropSpoofed},
		{rootB, server6, theirB, dropNotOurs},
		{rootB, server4, their4, dropNotOurs},
	} {
		r, ip := newRig(t), pt.UDP(c.src, c.dst, 8)
		assert.Equal(t, c.want, r.fromZone(c.via, 0, ip), c)
		if c.want == fromRoot || c.want == fromBranch {
			assert.Equal(t, [][]byte{ip}, r.packets, c)
		} else {
			assert.Empty(t, r.packets, c)
		}
	}
}

func TestFragmentsOfASharedAddressWaitForThePort(t *testing.T) {
	r, pieces := newRig(t), pt.Fragments(pt.UDP(server4, own4, 2500), 0, 1200, 2400)
	for _, piece := range slices.Backward(pieces[1:]) {
		assert.Equal(t, held, r.fromZone(rootB, 0, piece))
	}
	assert.Equal(t, held, r.fromZone(neighbour, 0, pieces[0]), "another tunnel cannot complete it")
	assert.Equal(t, fromRoot, r.fromZone(rootB, 0, pieces[0]))
	assert.Equal(t, pieces, r.packets)
}

func TestOddPacketsGetAVerdict(t *testing.T) {
	r, ip := newRig(t), pt.UDP(server4, own4, 8)
	assert.Equal(t, dropMalformed, r.fromHost(nil))
	assert.Equal(t, dropMalformed, r.fromZone(rootB, 0, ip[:len(ip)-1]))
	assert.Equal(t, dropECN, r.fromZone(rootB, packet.CE, ip))
	r.send = func(envelope, []byte) error { return errors.ErrUnsupported }
	assert.Equal(t, tun.DropRefused, r.fromHost(pt.UDP(ownA, server6, 8)))
}

func TestMSSIsClamped(t *testing.T) {
	syn := func(mss uint16) []byte {
		option := layers.TCPOption{OptionType: layers.TCPOptionKindMSS, OptionData: []byte{byte(mss >> 8), byte(mss)}}
		return pt.TCP(server6, ownA, layers.TCP{SYN: true, Options: []layers.TCPOption{option}}, 0)
	}
	r := newRig(t)
	r.ClampTo = 1460
	r.fromZone(rootA, 0, syn(1440))
	assert.Equal(t, [][]byte{syn(1400)}, r.packets)
}

func TestErrorsFromOddRoutersAreDelivered(t *testing.T) {
	report := func(from string) []byte { return pt.ICMP(from, "198.16.0.64", 3, 4, 1400, pt.UDP(own4, server4, 8)) }
	for router, seenAs := range map[string]string{"169.254.0.1": "169.254.0.1", "240.0.0.1": "240.0.0.1", "0.0.0.0": "192.0.0.8"} {
		r := newRig(t)
		assert.Equal(t, fromRoot, r.fromZone(rootB, 0, report(router)))
		assert.Equal(t, dropBadAddress, r.fromZone(rootB, 0, pt.UDP(router+":80", own4, 8)))
		assert.Equal(t, [][]byte{report(seenAs)}, r.packets)
	}
}

// FuzzBranch checks that a drop passes nothing on, and that all else is a valid packet.
func FuzzBranch(f *testing.F) {
	for _, ip := range slices.Concat(pt.Fragments(pt.UDP(server4, own4, 40), 0, 24), [][]byte{
		pt.UDP(ownA, server6, 8), pt.UDP(own4, their4, 8), pt.UDP(theirB, ownB, 8), pt.UDP(server4, own4, 8),
		pt.ICMP("0.0.0.0", "198.16.0.64", 3, 4, 1400, pt.UDP(own4, server4, 8)),
		pt.ICMP("10.0.0.1", "203.0.113.80", 3, 4, 1400, pt.UDP(server4, own4, 8)),
		pt.ICMP("fd00::1", "2001:db8:aaaa::1", 2, 0, 1400, pt.UDP(server6, ownB, 8)),
	}) {
		f.Add(ip, uint8(0))
	}
	r, b := newRig(f), packet.NewBuffer()
	r.ClampTo = 1280
	r.Delegations = []Delegation{{Prefix: sam.Endpoint(netip.MustParseAddrPort(own4))}, {Prefix: sam.Endpoint(netip.MustParseAddrPort(ownB))}}
	protocolOf := func(ip []byte) uint8 {
		if len(ip) > 0 && ip[0]>>4 == 6 {
			return packet.ProtoIPv6
		}
		return packet.ProtoIPv4
	}
	f.Fuzz(func(t *testing.T, ip []byte, class uint8) {
		for _, via := range []string{"", rootB, neighbour} { // the first is the host
			copy(b.Reset(min(len(ip), packet.MaxDatagram)), ip)
			if header, fault := packet.ParseQuotedIPv4(b.Bytes()); fault == packet.OK {
				header.SetChecksum()
			}
			r.packets, r.to = nil, nil
			var v tun.Verdict
			if via == "" {
				v = r.Forward(b, 0, nil)
			} else {
				v = r.receive(b, envelope{netip.MustParseAddr(via), r.Local, protocolOf(ip), class}, r)
			}
			require.Equal(t, v == held || strings.HasPrefix(string(v), "drop_"), r.packets == nil, v)
			for _, p := range r.packets {
				_, fault := packet.ParseIP(p, protocolOf(p))
				require.Equal(t, packet.OK, fault)
			}
		}
	})
}
