package sam

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"

	"mapbr/addr"
)

// steadyBits hides one host with every dynamic port, and counts the bits behind the /48 that
// take one value only. The lowest port is left out, because it adds nothing to the product.
func steadyBits(t *testing.T, option Privacy) (steady int) {
	p := privateSite()
	p.Privacy = []Privacy{option}
	zone := compile(t, p)
	var ones, zeros addr.V6
	for port := FirstDynamicPort + 2; port <= 0xffff; port += 2 {
		hidden := addr.From6(zone.Hidden(netip.AddrPortFrom(ip("2001:db8:9999::"), uint16(port))).Addr())
		ones, zeros = ones.Or(hidden), zeros.Or(addr.Mask(128).AndNot(hidden))
	}
	for bit := 48; bit < 128; bit++ {
		steady += int(ones.And(zeros).Field(bit, 1) ^ 1)
	}
	return steady
}

func TestUnmixedBitsAreThoseThatNeverChange(t *testing.T) {
	for m, want := range map[addr.V6]int{
		{Lo: 40503}:                              64,
		{Lo: 0x5851f42d4c957f2d}:                 17,
		{Hi: 1 << 28, Lo: 0x5851f42d4c957f2d}:    16,
		{Hi: 1<<64 - 1, Lo: 0x5851f42d4c957f2d}:  16,
		{Hi: 0x1fc65da4, Lo: 0x4385df649fccf645}: 0,
	} {
		option := Privacy{Block: block("2001:db8:9999::/48", 0, 0), Multiplier: m.Lo, MultiplierHigh: m.Hi}
		got := MixingOf(option)
		assert.Equal(t, Mixing{Width: 93, Unmixed: want, Subnets: got.Subnets}, got, m)
		assert.Equal(t, want, steadyBits(t, option), m)
	}
}

func TestSubnetsAreThoseThatAHostAppearsIn(t *testing.T) {
	for m, want := range map[addr.V6]int{
		{Hi: 0x5555555555555555, Lo: 0x5555555555555555}: 4,
		{Hi: 0x1111111111111111, Lo: 0x1111111111111111}: 16,
		{Hi: 0x2360ed051fc65da4, Lo: 0x4385df649fccf645}: 0,
	} {
		p := privateSite()
		p.Privacy = []Privacy{{Block: block("2001:db8:9999::/48", 0, 0), Multiplier: m.Lo, MultiplierHigh: m.Hi}}
		assert.Equal(t, Mixing{Width: 93, Subnets: want}, MixingOf(p.Privacy[0]), m)

		zone, seen := compile(t, p), map[uint64]bool{}
		for port := FirstDynamicPort; port <= 0xffff; port += 2 {
			seen[addr.From6(zone.Hidden(netip.AddrPortFrom(ip("2001:db8:9999::"), uint16(port))).Addr()).Hi] = true
		}
		if want == 0 {
			assert.Greater(t, len(seen), 4000, m)
		} else {
			assert.Len(t, seen, want, m)
		}
	}
}

func TestNewMultipliersSuitEveryField(t *testing.T) {
	for range 20 {
		m := NewMultiplier()
		for _, width := range []int{2, 13, 14, 81, 85, 93, 109, 128} {
			assert.Equal(t, Mixing{Width: width}, mixing(m, width), m)
		}
	}
}
