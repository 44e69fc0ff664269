package plan

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/config"
)

func drawRequest(t *rapid.T) Request {
	number := func(low, high int) int { return rapid.IntRange(low, high).Draw(t, "number") }
	r := Request{
		IPv6:      netip.PrefixFrom(netip.MustParseAddr("2001:db8::"), number(32, 52)),
		Delegated: number(48, 64),
	}
	for i := range number(1, 5) {
		r.IPv4 = append(r.IPv4, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i)}), number(16, 32)))
	}
	r.Subscribers = uint64(max(1, 1<<number(0, 22)+number(-2, 1)))
	if rapid.Bool().Draw(t, "gives a BR address") {
		r.BRAddress = netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, byte(number(0, 1)), byte(number(0, 255)), 15: 1})
	}
	return r
}

func TestAPlanIsMadeWheneverOneExists(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := drawRequest(t)
		sharing, room := uint64(1), uint64(0)
		for r.addresses()*sharing < r.Subscribers {
			sharing *= 2
		}
		if r.Delegated >= r.IPv6.Bits() {
			room = 1 << (r.Delegated - r.IPv6.Bits())
		}
		if r.IPv6.Contains(r.BRAddress) {
			room -= min(room, sharing) // the subscribers of one address
		}
		p, err := Make(r)
		if sharing > 1024 || room < r.Subscribers {
			require.Error(t, err)
			return
		}
		require.NoError(t, err)

		c, err := config.Parse("plan.toml", []byte(p.Configuration), config.Options{})
		require.NoError(t, err)
		require.Empty(t, c.Warnings, "nothing overlaps, and no subscriber holds the BR address")
		require.NotNil(t, c.Reload.MaxLoss)
		d, served := c.Table.Domains()[0], uint64(0)
		for _, rule := range d.Rules {
			served += rule.Subscribers()
			require.Equal(t, r.Delegated, rule.IPv6Prefix.Bits()+int(rule.EALength))
			require.Equal(t, sharing, uint64(1)<<rule.PortSet(d.Mode).Length)
			require.Equal(t, p.Ports, rule.PortSet(d.Mode).Size())
			require.True(t, covers(r.IPv6, rule.IPv6Prefix))
			require.True(t, slices.ContainsFunc(r.IPv4, func(block netip.Prefix) bool { return covers(block, rule.IPv4Prefix) }))
		}
		require.Equal(t, min(room, r.addresses()*sharing), served)
		require.Equal(t, served, p.Subscribers)
	})
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Overlaps(inner) && outer.Bits() <= inner.Bits()
}
