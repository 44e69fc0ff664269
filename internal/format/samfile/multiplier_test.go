package samfile

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/format/tomlfile"
	"mapbr/internal/softwire/sam"
)

const site = `local_prefix = "fc00::/8"
format = [{ index_bits = 4 }]
global = [
  { prefix = "2001:db8:202::/48" }, { prefix = "2001:db8:9999::/64" },
  { prefix = "100.64.0.0/24" }, { prefix = "198.16.0.64/32", psid = 4, psid_length = 4 },
]
`

// read returns the site with these privacy options, and its warnings.
func read(t *testing.T, options string) (zone *sam.Zone, warnings string, err error) {
	file, err := tomlfile.Parse("site.toml", []byte(site+"privacy = ["+options+"]"))
	require.NoError(t, err)
	zone, _ = Read(file.Top(), false, func(row *tomlfile.Table) (netip.Addr, *tomlfile.Table) {
		return netip.MustParseAddr("fc00::12"), row
	})
	err = file.Finish()
	for _, w := range file.Report.Warnings() {
		warnings += w.String()
	}
	return zone, warnings, err
}

func option48(multiplier string) string {
	return `{ prefix = "2001:db8:202::/48", multiplier = ` + multiplier + ` }`
}

// The hidden forms are those that the first release's "brctl lookup" prints for the same file.
func TestReleasedMultipliersKeepTheirResults(t *testing.T) {
	zone, _, err := read(t, `
		{ prefix = "2001:db8:202::/48", multiplier = 0x5851f42d4c957f2d },
		{ prefix = "2001:db8:9999::/64", multiplier = 0x7fffffffffffffff },
		{ prefix = "100.64.0.0/24", multiplier = 0x5851f42d4c957f2d },
		{ prefix = "198.16.0.64/32", psid = 4, psid_length = 4, multiplier = 40503 }`)
	require.NoError(t, err)
	for clearForm, hidden := range map[string]string{
		"[2001:db8:202:8800::]:50000":                   "[2001:db8:202:e800:492:3de3:5836:bcd5]:50448",
		"[2001:db8:202:8800::]:65535":                   "[2001:db8:202:e800:584f:319d:ab2b:1a81]:49575",
		"[2001:db8:202:ffff:ffff:ffff:ffff:ffff]:49153": "[2001:db8:202:ffff:a7ae:bd2:b36a:80d3]:49153",
		"[2001:db8:202:8800::]:22":                      "[2001:db8:202:e800::]:22",
		"[2001:db8:9999:0:8800::]:50000":                "[2001:db8:9999:0:7e9f:ffff:ffff:ffff]:64688",
		"100.64.0.136:50000":                            "100.64.0.189:50448",
		"100.64.0.136:80":                               "100.64.0.232:80",
		"198.16.0.64:53761":                             "198.16.0.64:53761",
		"198.16.0.64:53823":                             "198.16.0.64:54099",
	} {
		assert.Equal(t, hidden, zone.Outward(netip.MustParseAddrPort(clearForm)).String())
		assert.Equal(t, clearForm, zone.Inward(netip.MustParseAddrPort(hidden)).String())
	}
}

func TestAWideMultiplierHidesTheSubnet(t *testing.T) {
	subnets := func(multiplier string) int {
		zone, _, err := read(t, option48(multiplier))
		require.NoError(t, err)
		seen := map[netip.Prefix]bool{}
		for port := sam.FirstDynamicPort; port <= 0xffff; port += 2 {
			hidden := zone.Hidden(netip.AddrPortFrom(netip.MustParseAddr("2001:db8:202:8800::"), uint16(port)))
			seen[netip.PrefixFrom(hidden.Addr(), 64).Masked()] = true
		}
		return len(seen)
	}
	assert.Equal(t, 1, subnets("0x5851f42d4c957f2d"))
	assert.Greater(t, subnets(`"0x2360ed051fc65da44385df649fccf645"`), 4000)
}

func TestFormsOfAMultiplier(t *testing.T) {
	for text, want := range map[string][2]uint64{
		`40503`: {0, 40503}, `"40503"`: {0, 40503}, `"040503"`: {0, 40503}, `" 0X1_0000_0000_0000_000F "`: {1, 15},
		`"340282366920938463463374607431768211455"`: {1<<64 - 1, 1<<64 - 1},
	} {
		zone, _, err := read(t, option48(text))
		require.NoError(t, err, text)
		option := zone.Params().Privacy[0]
		assert.Equal(t, want, [2]uint64{option.MultiplierHigh, option.Multiplier}, text)
	}
	for text, want := range map[string]string{
		`""`: "needs decimal digits", `"0x"`: "needs decimal digits", `"-3"`: "needs decimal digits", `"beef1"`: "needs decimal digits",
		`-3`: "out of range", `true`: "needs decimal digits", `"0x10000000000000002"`: "is even",
		`"0x1` + strings.Repeat("1", 32) + `"`: "more than 128 bits", `"` + strings.Repeat("0", 300) + `1"`: "more than 128 bits",
	} {
		_, _, err := read(t, option48(text))
		assert.ErrorContains(t, err, want, text)
	}
}

func TestWeakMultipliersDrawAWarning(t *testing.T) {
	const shared = `{ prefix = "198.16.0.64/32", psid = %d, psid_length = %d, multiplier = %d }`
	for option, want := range map[string]string{
		option48("0x5851f42d4c957f2d"):           "leaves 17 of the 93 bits behind 2001:db8:202::/48 unmixed",
		option48(`"0x1fffffff5851f42d4c957f2d"`): "leaves 16 of the 93 bits",
		option48(`"0x555555555555555555555555"`): "spreads a host over only 4 of the /64s",
		option48("1"):                            "hides nothing",
		fmt.Sprintf(shared, 4, 4, 0x1201):        "hides nothing, because it is 1 in the 9 bits",
		fmt.Sprintf(shared, 4<<8, 12, 3):         "no multiplier changes that",
	} {
		_, warnings, err := read(t, option)
		require.NoError(t, err)
		assert.Contains(t, warnings, want)
	}
	for _, option := range []string{fmt.Sprintf(shared, 4, 4, 40503), option48(`"` + FormatMultiplier(sam.NewMultiplier()) + `"`)} {
		_, warnings, err := read(t, option)
		require.NoError(t, err)
		assert.Empty(t, warnings, option)
	}
}
