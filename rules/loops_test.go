package rules

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/addr"
)

func TestAnEditMarksALoop(t *testing.T) {
	br, ipv4 := netip.MustParseAddr("2001:db8:ffff::1"), [4]byte{192, 0, 2, 2}
	sound := Binding{IPv4: [4]byte{192, 0, 2, 1}, IPv6: netip.MustParseAddr("2001:db8:b4::1").As16()}
	before, err := Compile([]Domain{{Mode: LW4o6, BRAddress: br, Bindings: []Binding{sound}}})
	require.NoError(t, err)

	editor := before.Edit()
	require.NoError(t, editor.Bind(0, Binding{IPv4: ipv4, IPv6: br.As16()}, false))
	after := editor.Table()
	_, e := after.Map(addr.Read4(ipv4[:]), 80)
	require.True(t, after.Loops(e))
	require.False(t, before.Loops(e))
	require.False(t, after.SharesEntries(before), "the fast path must learn of it")
}

// A new BR address may be that of a subscriber whom the edit does not touch.
func TestANewBRAddressMarksALoop(t *testing.T) {
	rule := Rule{IPv6Prefix: netip.MustParsePrefix("2001:db8:100::/48"), IPv4Prefix: netip.MustParsePrefix("198.51.100.0/24"), EALength: 8}
	bound := Binding{IPv4: [4]byte{192, 0, 2, 1}, IPv6: netip.MustParseAddr("2001:db8:b4::1").As16()}
	br := netip.MustParseAddr("2001:db8:ffff::1")
	before, err := Compile([]Domain{{Name: "a", Mode: LW4o6, BRAddress: br, Bindings: []Binding{bound}}, {Name: "b", Mode: MapE, BRAddress: br, Rules: []Rule{rule}}})
	require.NoError(t, err)

	for _, subscriber := range []string{"192.0.2.1", "198.51.100.9"} {
		ce, e := before.Map(addr.From4(netip.MustParseAddr(subscriber)), 80)
		editor := before.Edit()
		added := Binding{IPv4: [4]byte{192, 0, 2, 2}, IPv6: netip.MustParseAddr("2001:db8:b4::2").As16(), BRAddress: ce.Addr().As16()}
		require.NoError(t, editor.Bind(0, added, false))
		require.True(t, editor.Table().Loops(e), subscriber)
		require.False(t, before.Loops(e), subscriber)
	}
}
