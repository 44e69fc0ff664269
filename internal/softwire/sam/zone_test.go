package sam

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	ip       = netip.MustParseAddr
	prefix   = netip.MustParsePrefix
	endpoint = netip.MustParseAddrPort
)

func block(p string, psid uint16, length uint8) Block { return Block{prefix(p), psid, length} }

func privateSite() Params { // section 4.1
	return Params{
		LocalPrefixes: []netip.Prefix{prefix("fc00::/8")},
		Globals:       []Global{{block("2001:db8:9999::/48", 0, 0), ip("fc00::101")}},
		Formats:       []Format{{Code: "0000", IndexBits: 8}},
	}
}

func multihomedSite() Params { // section 4.2
	return Params{
		LocalPrefixes: []netip.Prefix{prefix("fc00::/8")},
		Globals: []Global{
			{block("2001:1111:1111:1110::/60", 0, 0), ip("fc00::11")},
			{block("192.0.2.1/32", 0, 1), ip("fc00::11")},
			{block("2001:db8:202::/48", 0, 0), ip("fc00::12")},
			{block("198.16.0.64/32", 0b0100, 4), ip("fc00::12")},
		},
		Formats: []Format{{IndexBits: 4}},
	}
}

func compile(t require.TestingT, p Params) *Zone {
	z, problems := Compile(p)
	require.Empty(t, problems)
	return z
}

func shares(z *Zone, local string) (described []string) {
	for s := range z.Shares(ip(local)) {
		described = append(described, s.Prefix.String()+" as "+s.Prefix.Address().String()+" by "+s.Root.String())
	}
	return described
}

func TestExamplesOfTheDraft(t *testing.T) {
	assert.Equal(t, []string{"2001:db8:9999:550::/60 as 2001:db8:9999:558:: by fc00::101"}, shares(compile(t, privateSite()), "fc00::155"))
	assert.Equal(t, []string{
		"2001:1111:1111:1118::/64 as 2001:1111:1111:1118:8000:: by fc00::11",
		"192.0.2.1 ports 53248-53759 as 192.0.2.1 by fc00::11",
		"2001:db8:202:8000::/52 as 2001:db8:202:8800:: by fc00::12",
		"198.16.0.64 ports 53760-53823 as 198.16.0.64 by fc00::12",
	}, shares(compile(t, multihomedSite()), "fc00::18"))

	provider := compile(t, Params{
		LocalPrefixes: []netip.Prefix{prefix("2001:db8::/32")},
		Globals:       []Global{{block("198.16.0.0/19", 0, 0), ip("2001:db8::1:1")}},
		Formats:       []Format{{IndexBits: 16}},
	})
	assert.Equal(t, []string{"198.16.0.64 ports 53248-55295 as 198.16.0.64 by 2001:db8::1:1"}, shares(provider, "2001:db8::1:202"))
}

func TestLocal(t *testing.T) {
	z := compile(t, Params{
		LocalPrefixes: []netip.Prefix{prefix("10.0.0.0/8"), prefix("172.16.0.0/12")},
		Globals:       []Global{{block("2001:db8::/32", 0, 0), ip("10.0.0.1")}, {block("192.0.2.0/24", 0, 0), ip("10.0.0.1")}},
		Formats:       []Format{{"0", 0, 4}, {"10", 8, 8}},
	})
	for global, want := range map[string]string{
		"[2001:db8:2800::1]:0":     "10.0.0.21",
		"[2001:db8:80c1:4000::]:0": "10.3.1.5",
		"[2001:db8:c000::]:0":      "", // no format has the code 11
		"[2001:db9::]:0":           "",
		"192.0.2.47:0":             "10.0.0.21",
		"192.0.2.47:80":            "10.0.0.21",
		"192.0.2.128:61520":        "10.3.1.5", // 10 000000, then 11 11 00000101 0000
		"192.0.2.128:49151":        "",
		"192.0.2.128:0":            "",
	} {
		local, found := z.Local(Endpoint(endpoint(global)))
		if assert.Equal(t, want != "", found, global) && found {
			assert.Equal(t, want, local.String(), global)
		}
	}
	assert.False(t, z.IsShared(ip("192.0.2.47")))
	assert.True(t, z.IsShared(ip("192.0.2.128")))

	own := Endpoint(endpoint("192.0.2.128:61520"))
	assert.True(t, z.Owns(ip("172.16.49.5"), own), "an old local prefix is still accepted")
	assert.False(t, z.Owns(ip("10.3.1.6"), own))
	assert.True(t, z.OwnsPortsOf(ip("10.3.1.6"), ip("192.0.2.128")))
	assert.False(t, z.OwnsPortsOf(ip("10.4.1.6"), ip("192.0.2.128")))
	assert.Equal(t, map[int]uint64{65536: 16, 16: 65536}, z.Census())
}

func TestAddressesOfNoBranchHaveNoShares(t *testing.T) {
	z := compile(t, privateSite())
	for _, a := range []string{"fc00::55", "fc00::355", "fc00:1::155", "fd00::155", "10.0.1.85"} {
		assert.Empty(t, shares(z, a), a)
	}
}

func TestAnAddressThatFitsTwoFormatsHasBothPrefixes(t *testing.T) {
	p := privateSite()
	p.Formats = append(p.Formats, Format{"0001", 4, 8})
	z := compile(t, p)
	assert.Len(t, shares(z, "fc00::155"), 2)
	assert.Equal(t, []string{"2001:db8:9999:1355::/64 as 2001:db8:9999:1355:8000:: by fc00::101"}, shares(z, "fc30::155"))
}

func TestRefusals(t *testing.T) {
	global := func(b Block) func(*Params) {
		return func(p *Params) { p.Globals = append(p.Globals, Global{Block: b}) }
	}
	format := func(f Format) func(*Params) { return func(p *Params) { p.Formats = append(p.Formats, f) } }
	privacy := func(options ...Privacy) func(*Params) {
		return func(p *Params) {
			global(block("192.0.2.1/32", 0, 1))(p)
			p.Privacy = options
		}
	}
	locals := func(prefixes ...netip.Prefix) func(*Params) { return func(p *Params) { p.LocalPrefixes = prefixes } }
	hide := func(b Block) Privacy { return Privacy{Block: b, Multiplier: 3} }
	for _, c := range []struct {
		change             func(*Params)
		table, key, reason string
	}{
		{locals(), "", "local_prefix", "is missing"},
		{locals(prefix("fc00::/8"), prefix("10.0.0.0/8")), "", "local_prefix", "two IP versions"},
		{locals(prefix("fc00::/8"), prefix("fc00::/8")), "", "local_prefix", "twice"},
		{locals(prefix("fe80::/10")), "", "local_prefix", "cannot be routed"},
		{locals(prefix("10.0.0.0/24")), "format", "index_bits", "do not fit behind local_prefix 10.0.0.0/24, which leaves 8"},
		{locals(prefix("2001:db8:9999:1::/64")), "", "local_prefix", "2001:db8:9999:1::100, which lies in the global prefix"},
		{global(block("fc00::/48", 0, 0)), "", "local_prefix", "fc00::100, which lies in the global prefix fc00::/48"},
		{func(p *Params) { p.Globals = nil }, "", "global", "is missing"},
		{func(p *Params) { p.Formats = nil }, "", "format", "is missing"},
		{global(block("2001:db8::/32", 0, 0)), "global", "prefix", "overlaps the global prefix 2001:db8:9999::/48"},
		{global(block("192.0.2.1/24", 0, 0)), "global", "prefix", "host bits"},
		{global(block("192.0.2.0/24", 0, 1)), "global", "psid_length", "only an IPv4 /32"},
		{global(block("192.0.2.1/32", 0, 15)), "global", "psid_length", "at most 14"},
		{global(block("192.0.2.1/32", 2, 1)), "global", "psid", "does not fit"},
		{global(block("192.0.2.1/32", 0, 3)), "format", "index_bits", "take 12 bits, which do not fit behind the global prefix 192.0.2.1 ports 49152-51199, which leaves 11"},
		{global(block("2001:db8::/117", 0, 0)), "format", "index_bits", "which leaves 11"},
		{format(Format{"00", 0, 4}), "format", "code", `"00" overlaps the code "0000"`},
		{format(Format{"00001", 0, 4}), "format", "code", "overlaps"},
		{format(Format{"", 0, 4}), "format", "code", "overlaps"},
		{format(Format{"121", 0, 4}), "format", "code", "not a string of bits"},
		{format(Format{"1", 0, 8}), "format", "index_bits", "the same lengths"},
		{privacy(Privacy{Block: block("2001:db8:9999::/52", 0, 0), Multiplier: 40502}), "privacy", "multiplier", "40502 is even"},
		{privacy(hide(block("2001:db8:1::/52", 0, 0))), "privacy", "prefix", "in no global prefix"},
		{privacy(hide(block("192.0.2.1/32", 0, 0))), "privacy", "prefix", "wider than"},
		{privacy(hide(block("192.0.2.1/32", 0, 13))), "privacy", "psid_length", "no port bit"},
		{privacy(Privacy{Block: block("2000::/12", 0, 0), Multiplier: 3, Inherited: true}), "privacy", "prefix", "do not fit in 128"},
		{privacy(hide(block("2001:db8:9999::/48", 0, 0)), hide(block("2001:db8:9999::/52", 0, 0))), "privacy", "prefix", "hidden twice"},
	} {
		p := privateSite()
		c.change(&p)
		z, problems := Compile(p)
		assert.Nil(t, z, c.reason)
		if assert.Len(t, problems, 1, c.reason) {
			assert.Equal(t, []string{c.table, c.key}, []string{problems[0].Table, problems[0].Key}, c.reason)
			assert.Contains(t, problems[0].Message, c.reason)
		}
	}
}

func TestALocalPrefixMayCoverAGlobalOneThatItsAddressesMiss(t *testing.T) {
	p := privateSite()
	p.LocalPrefixes = []netip.Prefix{prefix("2001:db8::/32")}
	assert.Len(t, shares(compile(t, p), "2001:db8::155"), 1)

	p.Formats[0].SubnetBits = 16
	_, problems := Compile(p)
	assert.Len(t, problems, 1, "subnet 9999 lies in it")
}

func TestCheckRoot(t *testing.T) {
	z := compile(t, privateSite())
	assert.NoError(t, z.CheckRoot(ip("fd00::1")))
	assert.ErrorContains(t, z.CheckRoot(ip("10.0.0.1")), "IP version")
	assert.ErrorContains(t, z.CheckRoot(ip("fe80::1")), "cannot end a tunnel")
	assert.ErrorContains(t, z.CheckRoot(ip("2001:db8:9999::1")), "in a global prefix")
}
