package rules

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/addr"
	"mapbr/internal/worker/lanes"
)

var testBR = netip.MustParseAddr("2001:db8:ffff::1")

func drawBits(t *rapid.T, n int) (s string) {
	for len(s) < n {
		// Multiplying spreads the small numbers that rapid favours over all bits.
		s += numberBits(rapid.Uint16().Draw(t, "bits")*40503, 16)
	}
	return s[:n]
}

func between(t *rapid.T, least, most int, name string) uint8 {
	return uint8(least + int(rapid.Uint16().Draw(t, name)*40503>>4)%(most-least+1))
}

// drawNear returns an address that shares many bits with the centre, so that prefixes nest.
func drawNear(t *rapid.T, centre string) netip.Addr {
	own := int(rapid.SampledFrom([]uint8{0, 0, 2, 8, 12, 20, 24}).Draw(t, "distance"))
	return addressOf(centre[:32-own]+drawBits(t, own), 32)
}

func drawRule(t *rapid.T, mode Mode, centre string) Rule {
	r := Rule{PSIDOffset: rapid.SampledFrom([]uint8{6, 4, 0, 1, 15}).Draw(t, "offset")}
	length4, room := min(int(between(t, 0, 40, "IPv4 length")), 32), psidRoom(mode, r.PSIDOffset)
	r.IPv4Prefix = netip.PrefixFrom(drawNear(t, centre), length4).Masked()
	if length4 == 32 {
		r.PSIDLength = between(t, 0, room, "fixed PSID bits")
		r.PSID = rapid.Uint16().Draw(t, "PSID") & (1<<r.PSIDLength - 1)
	}
	r.EALength = between(t, 0, 32-length4+room-int(r.PSIDLength), "EA length")
	length6 := int(between(t, 8, min(128-int(r.EALength), 90), "IPv6 length"))
	r.IPv6Prefix = netip.PrefixFrom(addressOf("001"+drawBits(t, length6-3), 128), length6)
	if mode == FourRD {
		length := int(between(t, 0, min(128-length6-int(r.EALength), 16), "suffix length"))
		r.IPv6Suffix = netip.PrefixFrom(addressOf(drawBits(t, length), 128), length)
	}
	return r
}

func drawBinding(t *rapid.T, d *Domain, centre string) Binding {
	b := Binding{IPv4: drawNear(t, centre).As4(), IPv6: addressOf("001"+drawBits(t, 125), 128).As16()}
	b.PSIDLength = between(t, 0, min(psidRoom(d.Mode, d.PSIDOffset), 8), "PSID length")
	b.PSID = rapid.Uint16().Draw(t, "PSID") & (1<<b.PSIDLength - 1)
	return b
}

// drawDomains returns domains of every mode, with the rules and bindings that do not clash.
func drawDomains(t *rapid.T, centre string) ([]Domain, *Table) {
	domains := make([]Domain, rapid.IntRange(1, 3).Draw(t, "domains"))
	for i := range domains {
		domains[i] = Domain{
			Mode: rapid.SampledFrom([]Mode{MapE, MapT, LW4o6, FourRD}).Draw(t, "mode"), BRAddress: testBR,
			DMRPrefix:   netip.MustParsePrefix("2001:db8:ffff::/64"),
			InterfaceID: rapid.SampledFrom([]InterfaceID{RFC7597, Draft03}).Draw(t, "layout"),
			PSIDOffset:  rapid.SampledFrom([]uint8{0, 6}).Draw(t, "offset"),
		}
	}
	for range rapid.IntRange(1, 10).Draw(t, "entries") {
		d := &domains[rapid.IntRange(0, len(domains)-1).Draw(t, "domain")]
		before := *d
		if d.Mode == LW4o6 || d.Mode != MapT && rapid.IntRange(0, 3).Draw(t, "kind") == 3 {
			d.Bindings = append(d.Bindings, drawBinding(t, d, centre))
		} else {
			d.Rules = append(d.Rules, drawRule(t, d.Mode, centre))
		}
		if _, err := Compile(domains); err != nil {
			require.NotNil(t, err.(Problems)[0].Other, "only a clash is refused: %v", err) //nolint:errorlint // Compile promises the type
			*d = before
		}
	}
	table, err := Compile(domains)
	require.NoError(t, err)
	return domains, table
}

func TestTableAgreesWithItsSlowTwin(t *testing.T) {
	var mapped, unmapped int
	rapid.Check(t, agreesWithTwin(&mapped, &unmapped))
	require.Positive(t, min(mapped, unmapped), "both outcomes are drawn")
}

func FuzzTable(f *testing.F) {
	// rapid takes its choices from the input, and skips one that is too short.
	for seed := range byte(4) {
		choices := make([]byte, 16<<10)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(choices)
		f.Add(choices)
	}
	f.Fuzz(rapid.MakeFuzz(agreesWithTwin(new(int), new(int))))
}

// agreesWithTwin compares a random table with the reference, and counts the lookups by outcome.
func agreesWithTwin(mapped, unmapped *int) func(*rapid.T) {
	return func(t *rapid.T) {
		centre := "01010000" + drawBits(t, 24)
		domains, table := drawDomains(t, centre)
		var batch Batch
		for i := range lanes.Count {
			a, port := drawNear(t, centre), rapid.Uint16().Draw(t, "port")*rapid.SampledFrom([]uint16{40503, 1}).Draw(t, "spread")
			want := slowMap(domains, a, port)
			ce, e := table.Map(addr.From4(a), port)
			batch.IPv4[i], batch.Port[i] = addr.From4(a), port

			s, err := table.ByIPv4(a, port)
			if !want.IsValid() {
				*unmapped++
				require.Zero(t, e)
				require.Error(t, err)
				continue
			}
			*mapped++
			require.NoError(t, err)
			require.Equal(t, []netip.Addr{want, want}, []netip.Addr{ce.Addr(), s.IPv6Address})
			require.True(t, s.IPv4.Contains(a) && s.Ports.Contains(port) && s.IPv6Prefix.Contains(want), "%+v", s)
			if s.Rule != nil && slowHasLongerRule(s.Domain, s.Rule, want) {
				_, verdict := table.Check(ce, addr.From4(a), port)
				require.Equal(t, WrongAddress, verdict)
				continue
			}
			checkSource(t, table, ce, addr.From4(a), port)
		}
		checkResolve(t, table, batch, ^lanes.Set(rapid.Uint64().Draw(t, "inactive")))
	}
}

// 4rd's port sets of over 12 bits leave out low ports that their first bits would have.
func TestAPortThatTheLongestMatchLeavesOutGoesToNoShorterOne(t *testing.T) {
	a := netip.MustParseAddr("80.0.0.0")
	table, err := Compile([]Domain{{Mode: FourRD, BRAddress: testBR, Rules: []Rule{
		{IPv6Prefix: netip.MustParsePrefix("2001:db8::/48"), IPv4Prefix: netip.PrefixFrom(a, 24)},
		{IPv6Prefix: netip.MustParsePrefix("2001:db9::/32"), IPv4Prefix: netip.PrefixFrom(a, 32), PSIDLength: 1, EALength: 13},
	}}})
	require.NoError(t, err)
	for port, want := range map[uint16]Entry{0x1000: 0, 0x2000: 0, 0x4000: 2, 0x1800: 1} {
		_, e := table.Map(addr.From4(a), port)
		require.Equal(t, want, e, "port %#x", port)
	}
}

// checkResolve compares Resolve with Map, with and without AVX2.
func checkResolve(t *rapid.T, table *Table, queries Batch, active lanes.Set) {
	defer func(avx2 bool) { lanes.AVX2 = avx2 }(lanes.AVX2)
	for _, lanes.AVX2 = range []bool{lanes.AVX2, false} {
		b := queries
		table.Resolve(&b, active)
		for s := active; s != 0; s = s.Rest() {
			i := s.First()
			ce, e := table.Map(b.IPv4[i], b.Port[i])
			require.Equal(t, e, b.Entry[i])
			require.True(t, e == 0 || b.IPv6[i] == ce)
		}
	}
}

func checkSource(t *rapid.T, table *Table, ce addr.V6, a addr.V4, port uint16) {
	_, verdict := table.Check(ce, a, port)
	require.Equal(t, Match, verdict)
	_, verdict = table.Check(addr.V6{Hi: ce.Hi, Lo: ce.Lo ^ 1<<between(t, 0, 63, "flipped bit")}, a, port)
	require.NotEqual(t, Match, verdict)
	if e, shared := table.Holder(a); !shared {
		other, _ := table.Map(a, ^port)
		require.NotZero(t, e)
		require.Equal(t, ce, other, "the port does not matter")
	}
}

func TestAPrefixLeadsBackToItsAddressAndPorts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mode, centre := rapid.SampledFrom([]Mode{MapE, MapT, FourRD}).Draw(t, "mode"), drawBits(t, 32)
		r := drawRule(t, mode, centre)
		domains := []Domain{{Mode: mode, BRAddress: testBR, DMRPrefix: netip.MustParsePrefix("64:ff9b::/96"), Rules: []Rule{r}}}
		table, err := Compile(domains)
		require.NoError(t, err)

		delegated := prefixBits(r.IPv6Prefix) + drawBits(t, int(r.EALength)) + prefixBits(r.IPv6Suffix)
		found, err := table.ByIPv6(netip.PrefixFrom(addressOf(delegated, 128), len(delegated)))
		require.NoError(t, err)
		require.Len(t, found, 1)
		s, size := found[0], 0
		for _, ports := range s.Ports.Ranges() {
			size += int(ports[1]-ports[0]) + 1
		}
		require.Equal(t, s.Ports.Size(), size)
		for _, port := range rapid.SampledFrom(s.Ports.Ranges()).Draw(t, "range") {
			require.Equal(t, s.IPv6Address, slowMap(domains, s.IPv4.Addr(), port))
		}
		require.Equal(t, delegated, prefixBits(s.IPv6Prefix))
	})
}

func TestPortSetsDivideThePorts(t *testing.T) {
	for _, shape := range []PortSet{{Length: 3}, {Length: 4, Offset: 4}, {Length: 2, Offset: 6}, {Length: 3, FourRD: true}} {
		var owners [1 << 16]int
		for shape.ID = 0; shape.ID < 1<<shape.Length; shape.ID++ {
			for _, r := range shape.Ranges() {
				for port := int(r[0]); port <= int(r[1]); port++ {
					require.True(t, shape.Contains(uint16(port)))
					owners[port]++
				}
			}
		}
		lowest := map[uint8]int{4: 4096, 6: 1024}[shape.Offset]
		if shape.FourRD {
			lowest = 4096
		}
		for port, n := range owners {
			if (n == 1) != (port >= lowest) || n > 1 {
				t.Fatalf("%+v: port %d has %d owners", shape, port, n)
			}
		}
	}
}

func TestRoutesCoverExactlyTheTable(t *testing.T) {
	p := netip.MustParsePrefix
	table, err := Compile([]Domain{
		{BRAddress: testBR, Rules: []Rule{
			{IPv6Prefix: p("2001:db8::/40"), IPv4Prefix: p("192.0.2.0/25"), EALength: 7},
			{IPv6Prefix: p("2001:db8:100::/40"), IPv4Prefix: p("192.0.2.128/25"), EALength: 7},
			{IPv6Prefix: p("2001:db8:200::/40"), IPv4Prefix: p("192.0.2.64/26"), EALength: 6},
		}, Bindings: []Binding{
			{IPv4: [4]byte{198, 51, 100, 1}, IPv6: testBR.Next().As16()},
			{IPv4: [4]byte{198, 51, 100, 2}, IPv6: testBR.Next().As16()},
			{IPv4: [4]byte{198, 51, 100, 3}, IPv6: testBR.Next().As16()},
		}},
		{Mode: MapT, DMRPrefix: p("64:ff9b::/96"), Rules: []Rule{{IPv6Prefix: p("2001:db8:300::/40"), IPv4Prefix: p("203.0.113.0/24"), EALength: 8}}},
	})
	require.NoError(t, err)
	require.Equal(t, []netip.Prefix{
		p("192.0.2.0/24"), p("198.51.100.1/32"), p("198.51.100.2/31"), p("203.0.113.0/24"), p("2001:db8:ffff::1/128"), p("64:ff9b::/96"),
	}, table.Routes())
}

func TestCheckSaysWhatIsWrongWithASource(t *testing.T) {
	seen := map[Mismatch]bool{}
	rapid.Check(t, func(t *rapid.T) {
		mode, centre := rapid.SampledFrom([]Mode{MapE, MapT, FourRD}).Draw(t, "mode"), "01010000"+drawBits(t, 24)
		r, layout := drawRule(t, mode, centre), rapid.SampledFrom([]InterfaceID{RFC7597, Draft03}).Draw(t, "layout")
		d := Domain{Mode: mode, BRAddress: testBR, DMRPrefix: netip.MustParsePrefix("64:ff9b::/96"), InterfaceID: layout, Rules: []Rule{r}}
		table, err := Compile([]Domain{d})
		require.NoError(t, err)
		a := addressOf(prefixBits(r.IPv4Prefix)+drawBits(t, 32-r.IPv4Prefix.Bits()), 32)
		own := rapid.SampledFrom(r.fixedPorts(mode).Ranges()).Draw(t, "range")[1]
		ce := slowMap([]Domain{d}, a, own)
		if !ce.IsValid() {
			return
		}
		check := func(ce, a netip.Addr, port uint16, want Mismatch) {
			if slowMap([]Domain{d}, a, port) == ce {
				want = Match
			}
			_, got := table.Check(addr.From6(ce), addr.From4(a), port)
			require.Equal(t, want, got)
			seen[want] = true
		}
		check(ce, a, rapid.Uint16().Draw(t, "port")*40503, WrongPort)
		check(ce, (addr.From4(a) ^ 1<<31).Addr(), own, WrongAddress)
		if bit := 31 - r.IPv4Prefix.Bits(); bit >= 0 && r.EALength > 0 {
			check(ce, (addr.From4(a) ^ 1<<bit).Addr(), own, WrongAddress)
		}
		other := d
		other.InterfaceID = RFC7597 + Draft03 - layout
		check(slowMap([]Domain{other}, a, own), a, own, WrongLayout)
	})
	require.Len(t, seen, 4)
}
