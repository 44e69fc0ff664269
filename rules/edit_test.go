package rules

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/addr"
	"mapbr/internal/worker/lanes"
)

// observable is all that a caller can learn from a table, with entries replaced by what they mean.
func observable(table *Table, probes []addr.V4) (facts []any) {
	facts = append(facts, table.Routes(), table.IsBR(addr.From6(testBR)))
	for i := range table.Domains() {
		facts = append(facts, table.BindingCount(i))
	}
	for s := range table.Bindings() {
		byIPv6, _ := table.ByIPv6(s.IPv6Prefix)
		e, mismatch := table.Check(addr.From6(s.IPv6Address), addr.From4(s.IPv4.Addr()), 1)
		facts = append(facts, s, byIPv6, table.origins[e], mismatch)
	}
	for _, a := range probes {
		holder, shared := table.Holder(a)
		facts = append(facts, table.origins[holder], shared)
		var b Batch
		for i := range lanes.Count {
			b.IPv4[i], b.Port[i] = a, uint16(i*1033)
		}
		table.Resolve(&b, lanes.Below(lanes.Count))
		type answer struct {
			batched, single     addr.V6
			inBatch, singlyFrom Origin
		}
		var answers [lanes.Count]answer
		for i, port := range b.Port {
			ce, e := table.Map(a, port)
			if b.Entry[i] == 0 || e == 0 {
				ce, b.IPv6[i] = addr.V6{}, addr.V6{}
			}
			answers[i] = answer{b.IPv6[i], ce, table.origins[b.Entry[i]], table.origins[e]}
		}
		facts = append(facts, answers)
	}
	return facts
}

func TestAnEditedTableEqualsACompiledOne(t *testing.T) {
	var refused, replaced, removed int
	rapid.Check(t, func(t *rapid.T) {
		centre := "01010000" + drawBits(t, 24)
		domains, table := drawDomains(t, centre)
		var probes []addr.V4
		finishCompaction := table.Compact(nil)
		for range rapid.IntRange(1, 8).Draw(t, "requests") {
			before, beforeFacts, beforeProbes := table, observable(table, probes), probes
			e := table.Edit()
			for range rapid.IntRange(1, 4).Draw(t, "edits") {
				n := rapid.IntRange(0, len(domains)-1).Draw(t, "domain")
				d := &domains[n]
				if len(d.Bindings) > 0 && rapid.IntRange(0, 2).Draw(t, "remove") == 0 {
					i := rapid.IntRange(0, len(d.Bindings)-1).Draw(t, "which")
					require.NoError(t, e.Unbind(n, d.Bindings[i]))
					require.ErrorIs(t, e.Unbind(n, d.Bindings[i]), ErrNoBinding)
					probes, d.Bindings = append(probes, addr.Read4(d.Bindings[i].IPv4[:])), slices.Delete(d.Bindings, i, i+1)
					removed++
					continue
				}
				b, replace := drawBinding(t, d, centre), rapid.Bool().Draw(t, "replace")
				if rapid.Bool().Draw(t, "own BR") {
					b.BRAddress = netip.MustParseAddr("2001:db8:ffff::2").As16()
				}
				probes = append(probes, addr.Read4(b.IPv4[:]))
				others, displaced := withoutOverlaps(domains, n, b)
				err := e.Bind(n, b, replace)
				switch {
				case slices.Contains(d.Bindings, b):
					require.NoError(t, err)
				case d.Mode == MapT, displaced && !replace:
					require.Error(t, err)
					refused++
				default:
					require.NoError(t, err)
					if domains = others; displaced {
						replaced++
					}
					domains[n].Bindings = append(domains[n].Bindings, b)
				}
			}
			table = e.Table()
			requireChangesLeadTo(t, before, e, table)
			if rapid.Bool().Draw(t, "compact") {
				table = finishCompaction(table)
				finishCompaction = table.Compact(nil)
			}
			compiled, err := Compile(domains)
			require.NoError(t, err)
			require.Equal(t, observable(compiled, probes), observable(table, probes))
			require.Equal(t, beforeFacts, observable(before, beforeProbes), "the table that was edited stays as it was")
		}
		require.Nil(t, table.Compact(nil)(table).overlay)
	})
	require.Positive(t, min(refused, replaced, removed), "every outcome is drawn")
}

// withoutOverlaps returns the domains without the bindings that share a port with b.
func withoutOverlaps(domains []Domain, domain int, b Binding) (rest []Domain, found bool) {
	ports := domains[domain].bindingPorts(&b)
	for _, d := range domains {
		kept := slices.DeleteFunc(slices.Clone(d.Bindings), func(other Binding) bool {
			return other.IPv4 == b.IPv4 && d.bindingPorts(&other).overlaps(ports)
		})
		found, d.Bindings = found || len(kept) < len(d.Bindings), kept
		rest = append(rest, d)
	}
	return rest, found
}

func requireChangesLeadTo(t *rapid.T, before *Table, e *Editor, after *Table) {
	bindings := slices.Collect(before.Bindings())
	for s, added := range e.Changes() {
		i := slices.Index(bindings, s)
		if require.Equal(t, added, i < 0); added {
			bindings = append(bindings, s)
		} else {
			bindings = slices.Delete(bindings, i, i+1)
		}
	}
	require.ElementsMatch(t, slices.Collect(after.Bindings()), bindings)
}

func TestAnEditSharesEntriesUnlessItNeedsANewOneOrANewBlock(t *testing.T) {
	ce := netip.MustParseAddr("2001:db8:b4::1").As16()
	table, err := Compile([]Domain{{Mode: LW4o6, BRAddress: testBR, Bindings: []Binding{{IPv4: [4]byte{100, 0, 0, 1}, IPv6: ce}}}})
	require.NoError(t, err)
	for b, shares := range map[Binding]bool{
		{IPv4: [4]byte{100, 0, 9, 9}, IPv6: ce}:                                   true,
		{IPv4: [4]byte{100, 1, 0, 1}, IPv6: ce}:                                   false,
		{IPv4: [4]byte{100, 0, 9, 9}, IPv6: ce, PSIDLength: 4}:                    false,
		{IPv4: [4]byte{100, 0, 9, 9}, IPv6: ce, BRAddress: [16]byte{0x20, 15: 2}}: false,
	} {
		e := table.Edit()
		require.NoError(t, e.Bind(0, b, false))
		require.Equal(t, shares, e.Table().SharesEntries(table), "%+v", b)
	}
}

func TestACompactionPausesAfterEachStep(t *testing.T) {
	const steps = 3
	d := Domain{Mode: LW4o6, BRAddress: testBR}
	for n := range steps*compactStep + 1 {
		d.Bindings = append(d.Bindings, Binding{IPv4: [4]byte{100, 0, byte(n >> 8), byte(n)}, IPv6: [16]byte{0x20, 1, 15: 1}})
	}
	table, err := Compile([]Domain{d})
	require.NoError(t, err)
	e, pauses := table.Edit(), 0
	require.NoError(t, e.Unbind(0, d.Bindings[0]))
	e.Table().Compact(func() { pauses++ })
	require.Equal(t, steps+2+steps, pauses, "while it lists, around the allocation, and while it copies")
}
