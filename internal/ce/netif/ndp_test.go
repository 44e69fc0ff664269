package netif

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/mdlayher/ndp"
	"github.com/stretchr/testify/assert"
)

var router = netip.MustParseAddr("fe80::1")

// RFC 4861 sections 6.1.1 and 6.1.2.
func TestWhichMessagesAreValid(t *testing.T) {
	option := func(kind, units byte, data ...byte) []byte {
		return append([]byte{kind, units}, append(data, make([]byte, max(int(units), 1)*8-2-len(data))...)...)
	}
	advertisement, solicitation := append([]byte{134}, make([]byte, 15)...), append([]byte{133}, make([]byte, 7)...)
	mtu := option(5, 1, 0, 0, 0, 0, 5, 0)
	for name, odd := range map[string][]byte{
		"an empty search list":          option(31, 2),
		"no DNS server":                 option(25, 1),
		"a route of unknown preference": option(24, 1, 0, 0x10),
		"an InfiniBand address":         option(1, 3),
		"a long, unknown option":        option(99, 40),
	} {
		want := &ndp.RouterAdvertisement{Options: []ndp.Option{ndp.NewMTU(1280), ndp.NewMTU(1280)}}
		assert.Equal(t, want, Parse(slices.Concat(advertisement, mtu, odd, mtu), router, ndp.HopLimit), name)
	}

	nobody := netip.IPv6Unspecified()
	assert.NotNil(t, Parse(solicitation, nobody, ndp.HopLimit))
	for name, m := range map[string]ndp.Message{
		"an empty option":           Parse(slices.Concat(advertisement, option(99, 0)), router, ndp.HopLimit),
		"a cut option":              Parse(slices.Concat(advertisement, option(99, 2)[:8]), router, ndp.HopLimit),
		"a cut header":              Parse(advertisement[:15], router, ndp.HopLimit),
		"a code":                    Parse(slices.Concat([]byte{134, 1}, advertisement[2:]), router, ndp.HopLimit),
		"from beyond a router":      Parse(advertisement, router, ndp.HopLimit-1),
		"from a global address":     Parse(advertisement, netip.MustParseAddr("2001:db8::1"), ndp.HopLimit),
		"the MAC address of nobody": Parse(slices.Concat(solicitation, option(1, 1)), nobody, ndp.HopLimit),
	} {
		assert.Nil(t, m, name)
	}
}

// Any node on a link can send these bytes, and the library indexes by lengths that they hold.
func TestNoOptionCrashesTheParser(t *testing.T) {
	parsed := 0
	for _, kind := range []byte{1, 2, 3, 5, 14, 24, 25, 26, 31, 37, 38, 99} {
		for _, units := range []int{0, 1, 2, 3, 4, 5, 31, 32, 33, 34, 35, 36, 64, 255} {
			for fill := range 256 {
				b := make([]byte, 16+max(units, 1)*8)
				for i := 18; i < len(b); i++ {
					b[i] = byte(fill)
				}
				b[0], b[16], b[17] = 134, kind, byte(units)
				assert.NotPanics(t, func() {
					if ra, ok := Parse(b, router, ndp.HopLimit).(*ndp.RouterAdvertisement); ok && len(ra.Options) > 0 {
						parsed++
					}
				}, "option %d of %d units, filled with %d", kind, units, fill)
				if t.Failed() {
					return
				}
			}
		}
	}
	assert.Positive(t, parsed)
}
