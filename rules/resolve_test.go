package rules

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/internal/addr"
	"mapbr/internal/lanes"
)

// An entry this large, taken for the number of a node, leads far outside the heap.
func TestWideWalkReadsNoNodeForALaneThatIsDone(t *testing.T) {
	if !lanes.Wide {
		t.Skip("this CPU has no AVX2")
	}
	const shallow, deep Entry = 1<<24 - 1, 1
	var tr trie
	tr.insert(netip.MustParsePrefix("0.0.0.0/8"), shallow)
	tr.insert(netip.MustParsePrefix("1.0.0.0/32"), deep)
	var b Batch
	b.IPv4[1] = 1 << 24
	require.Zero(t, walkWide(&tr, &b, lanes.PerVector))
	require.Equal(t, []Entry{shallow, deep, shallow}, b.Entry[:3])
}

// Map answers whatever the assembly does not, so only this notices if it finds too little.
func TestWideLookupFindsBindingsThatCollide(t *testing.T) {
	if !lanes.Wide {
		t.Skip("this CPU has no AVX2")
	}
	rapid.Check(t, func(t *rapid.T) {
		hosts := rapid.SliceOfNDistinct(rapid.Uint16(), 1, lanes.Count/2, rapid.ID).Draw(t, "hosts")
		d := Domain{Name: "lw", Mode: LW4o6, BRAddress: netip.MustParseAddr("2001:db8:ffff::1"), MTU: 1500}
		var b Batch
		for i := range 2 * len(hosts) {
			binding := Binding{PSID: uint16(2 + i%2), PSIDLength: 6, IPv6: [16]byte{0x20, 1, 0xd, 0xb8, 15: byte(i)}}
			b.IPv4[i], b.Port[i] = 100<<24|addr.V4(hosts[i/2]), binding.PSID<<10
			b.IPv4[i].Put(binding.IPv4[:])
			d.Bindings = append(d.Bindings, binding)
		}
		table, err := Compile([]Domain{d})
		require.NoError(t, err)

		var at [lanes.Count]uint32
		hashWide(&table.bindings, &b, &at, lanes.Count)
		located := locateWide(&table.bindings, &b, &at, lanes.Count)
		require.Equal(t, lanes.Below(len(d.Bindings)), located)
		require.Equal(t, located, answerWide(&table.bindings, &b, &at, &table.formulas[0], located))
		for i, binding := range d.Bindings {
			require.Equal(t, binding.IPv6, b.IPv6[i].Addr().As16())
		}
	})
}
