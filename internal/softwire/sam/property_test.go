package sam

import (
	"fmt"
	"math/big"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// The model in this file works on strings of 0s and 1s, as the draft's figures do.

func bitsOf(a netip.Addr) (s string) {
	for _, b := range a.AsSlice() {
		s += fmt.Sprintf("%08b", b)
	}
	return s
}

func number(bits string) *big.Int {
	n, _ := new(big.Int).SetString("0"+bits, 2)
	return n
}

func addressOf(bits string, width int) netip.Addr {
	a, _ := netip.AddrFromSlice(number((bits + strings.Repeat("0", width))[:width]).FillBytes(make([]byte, width/8)))
	return a
}

func drawBits(t *rapid.T, n int) string {
	return rapid.StringOfN(rapid.RuneFrom([]rune("01")), n, n, -1).Draw(t, "bits")
}

// A space is a global prefix, and the width of its addresses.
type space struct {
	bits  string
	width int
}

func (s space) room() int { return map[int]int{32: 46, 128: 128}[s.width] - len(s.bits) }

func (s space) plus(bits string) space { return space{s.bits + bits, s.width} }

func (s space) block() Block {
	length := min(len(s.bits), s.width)
	return Block{netip.PrefixFrom(addressOf(s.bits, s.width), length), uint16(number(s.bits[length:]).Uint64()), uint8(len(s.bits) - length)}
}

func (s space) drawEndpoint(t *rapid.T) netip.AddrPort {
	all := s.bits + drawBits(t, s.room())
	port := rapid.OneOf(rapid.Uint16(), rapid.Uint16Min(FirstDynamicPort)).Draw(t, "port")
	if len(s.bits) > s.width {
		port = uint16(number("11" + all[32:]).Uint64())
	}
	return netip.AddrPortFrom(addressOf(all, s.width), port)
}

func drawSpace(t *rapid.T) space {
	if rapid.Bool().Draw(t, "ipv4") {
		return space{"11000" + drawBits(t, rapid.IntRange(0, 32).Draw(t, "length")), 32}
	}
	return space{"001" + drawBits(t, rapid.IntRange(10, 100).Draw(t, "length")), 128}
}

// A level is a zone, and one of its branches according to the model.
type level struct {
	params Params
	local  netip.Addr
	share  space
}

func drawLevel(t *rapid.T, global space) level {
	local := space{"00001010" + drawBits(t, rapid.IntRange(0, 8).Draw(t, "local")), 32}
	if rapid.Bool().Draw(t, "local ipv6") {
		local = space{"1111110" + drawBits(t, rapid.IntRange(0, 60).Draw(t, "local")), 128}
	}
	l := level{params: Params{LocalPrefixes: []netip.Prefix{local.block().IP}, Globals: []Global{{Block: global.block()}}}}
	codes := rapid.SampledFrom([][]string{{""}, {"01"}, {"0", "1"}, {"1", "00", "01"}}).Draw(t, "codes")
	if global.room() < 2 {
		codes = []string{""}
	}
	for _, code := range codes {
		room := min(global.room()-len(code), local.width-len(local.bits)-1)
		subnet := rapid.IntRange(0, room).Draw(t, "subnet bits")
		f := Format{code, uint8(subnet), uint8(rapid.IntRange(0, room-subnet).Draw(t, "index bits"))}
		if !slices.ContainsFunc(l.params.Formats, func(o Format) bool { return o.SubnetBits == f.SubnetBits && o.IndexBits == f.IndexBits }) {
			l.params.Formats = append(l.params.Formats, f)
		}
	}
	f := rapid.SampledFrom(l.params.Formats).Draw(t, "format")
	subnet, index := drawBits(t, int(f.SubnetBits)), drawBits(t, int(f.IndexBits))
	zeros := strings.Repeat("0", local.width-len(local.bits)-len(subnet)-1-len(index))
	l.local, l.share = addressOf(local.bits+subnet+zeros+"1"+index, local.width), global.plus(f.Code+subnet+index)
	return l
}

// requireInverse checks that e leads to the level's branch, and the branch back to e.
func (l level) requireInverse(t *rapid.T, z *Zone, e netip.AddrPort) {
	local, found := z.Local(Endpoint(e))
	require.True(t, found)
	require.Equal(t, l.local, local)
	require.True(t, z.Owns(local, Endpoint(e)))
	require.False(t, z.Owns(local.Next(), Endpoint(e)))
	require.Equal(t, len(l.share.bits) > l.share.width, z.IsShared(e.Addr()))
	require.Contains(t, slices.Collect(z.Shares(local)), Share{Prefix: l.share.block().Prefix()})
	for s := range z.Shares(local) {
		back, _ := z.Local(s.Prefix)
		require.Equal(t, local, back)
	}
}

func TestMappingInvertsAcrossTwoLevels(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		upper := drawLevel(t, drawSpace(t))
		lower := drawLevel(t, upper.share)
		e := lower.share.drawEndpoint(t)
		upper.requireInverse(t, compile(t, upper.params), e)
		lower.requireInverse(t, compile(t, lower.params), e)
	})
}

// hide is figure 6.
func hide(e netip.AddrPort, kept int, option Privacy) netip.AddrPort {
	width, port := e.Addr().BitLen(), fmt.Sprintf("%016b", e.Port())
	bits := bitsOf(e.Addr())
	if strings.HasPrefix(port, "11") {
		bits += port[2:15]
	}
	product := new(big.Int).Mul(number(bits[kept:]), number(fmt.Sprintf("%064b%064b", option.MultiplierHigh, option.Multiplier)))
	digits := fmt.Sprintf("%0200b", product)
	bits = bits[:kept] + digits[len(digits)-len(bits[kept:]):]
	if len(bits) > width {
		port = "11" + bits[width:] + port[15:]
	}
	return netip.AddrPortFrom(addressOf(bits, width), uint16(number(port).Uint64()))
}

func TestPrivacyInvertsAcrossTwoLevels(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		global := drawSpace(t)
		upper := drawLevel(t, global)
		lower := drawLevel(t, upper.share)
		kept := rapid.IntRange(len(global.bits), min(len(upper.share.bits), len(global.bits)+global.room()-2)).Draw(t, "privacy length")
		option := Privacy{
			Block:          space{upper.share.bits[:kept], global.width}.block(),
			Multiplier:     rapid.Uint64().Draw(t, "multiplier") | 1,
			MultiplierHigh: rapid.Uint64().Draw(t, "high bits"),
		}
		upper.params.Privacy = []Privacy{option}
		option.Inherited = true
		lower.params.Privacy = []Privacy{option}
		top, below := compile(t, upper.params), compile(t, lower.params)

		e := lower.share.drawEndpoint(t)
		hidden := top.Outward(below.Outward(e))
		require.Equal(t, hide(e, kept, option), hidden, "hidden once, as the draft says")
		require.True(t, top.IsPrivate(hidden.Addr()))
		require.Equal(t, hidden, below.Hidden(e), "the lower zone knows the hidden form")
		require.Equal(t, e, below.Clear(hidden))

		upper.requireInverse(t, top, top.Inward(hidden))
		lower.requireInverse(t, below, below.Inward(top.Inward(hidden)))
		require.Equal(t, e, below.Inward(top.Inward(hidden)))
		require.Equal(t, e, top.Outward(top.Inward(e)), "every endpoint is the hidden form of one")
	})
}
