package census

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/addr"
	"mapbr/rules"
)

// drawDomains makes rules and bindings that crowd into four IPv4 addresses and one /52.
func drawDomains(t *rapid.T) []rules.Domain {
	number := func(low, high int) int { return rapid.IntRange(low, high).Draw(t, "number") }
	ipv4 := func() netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(number(0, 3))}) }
	offset := func() uint8 { return uint8(2 * number(0, 3)) }
	domains := make([]rules.Domain, number(1, 2))
	for i := range domains {
		d := &domains[i]
		d.Mode = rapid.SampledFrom([]rules.Mode{rules.MapE, rules.MapT, rules.FourRD}).Draw(t, "mode")
		d.PSIDOffset = offset()
		if d.Mode == rules.MapT {
			d.DMRPrefix = netip.MustParsePrefix("2001:db8:ffff::/64")
		} else {
			d.BRAddress = netip.MustParseAddr("2001:db8:ffff::1")
		}
		for range number(1, 2) {
			r := rules.Rule{
				IPv6Prefix: netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 6: byte(number(0, 15))}), number(52, 58)).Masked(),
				IPv4Prefix: netip.PrefixFrom(ipv4(), number(30, 32)).Masked(), EALength: uint8(number(0, 4)), PSIDOffset: offset(),
			}
			if r.IPv4Prefix.IsSingleIP() {
				r.PSIDLength = uint8(number(0, 2))
				r.PSID = uint16(number(0, 1<<r.PSIDLength-1))
			}
			d.Rules = append(d.Rules, r)
		}
		for n := number(0, 2); n > 0 && d.Mode != rules.MapT; n-- {
			length := number(0, 7)
			d.Bindings = append(d.Bindings, rules.Binding{
				IPv4: ipv4().As4(), IPv6: netip.MustParseAddr("2001:db8:b4::1").As16(), PSID: uint16(number(0, 1<<length-1)), PSIDLength: uint8(length),
			})
		}
	}
	return domains
}

// servedByTrial asks the table about every address and port of every subscriber, in both directions.
func servedByTrial(table *rules.Table, r *Rule) (served uint64) {
	dmr := addr.From6(r.Domain.DMRPrefix.Addr())
	works := func(a addr.V4, port uint16) bool {
		ce, e := table.Map(a, port)
		if o := table.Origins()[e]; e == 0 || o.Domain != r.Ref.Domain || o.Rule != r.Ref.Index {
			return false
		}
		if _, sender := table.Sender(ce, dmr); r.Domain.Mode == rules.MapT && sender != e {
			return false
		}
		_, mismatch := table.Check(ce, a, port)
		return mismatch == rules.Match
	}
	for subscriber := range r.Subscribers() {
		first, ports := r.share(subscriber)
		whole := true
		for a := range addr.V4(1) << max(32-r.IPv4Prefix.Bits()-int(r.EALength), 0) {
			for _, run := range ports.Ranges() {
				for port := int(run[0]); whole && port <= int(run[1]); port += 4 { // no drawn port set has shorter runs
					whole = works(first+a, uint16(port))
				}
			}
		}
		if whole {
			served++
		}
	}
	return served
}

func TestServedAreThoseForWhomEveryPortWorks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		domains := drawDomains(t)
		table, err := rules.Compile(domains)
		if err != nil {
			t.Skip("the rules clash")
		}
		c := New(table)
		for _, d := range domains {
			for _, b := range d.Bindings {
				c.AddBinding(rules.Ref{}, netip.AddrFrom4(b.IPv4), PortsOf(d.Mode, d.PSIDOffset, b.PSID, b.PSIDLength))
			}
		}
		for i := range c.Rules {
			require.Equal(t, servedByTrial(table, &c.Rules[i]), c.Rules[i].Served(), "%v", c.Rules[i].Ref)
		}
	})
}

func TestUnroutableAgreesWithThePacketPath(t *testing.T) {
	for block := range addr.V4(1 << 16) {
		a := block<<16 | 2
		_, found := UnroutableIn(netip.PrefixFrom(a.Addr(), 32))
		require.Equal(t, a.Routable(), !found, a)
		b := addr.V6{Hi: uint64(block) << 48, Lo: 1}
		_, found = UnroutableIn(netip.PrefixFrom(b.Addr(), 128))
		require.Equal(t, b.Routable(), !found, b)
	}
}
