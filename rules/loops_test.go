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
