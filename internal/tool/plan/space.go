package plan

import (
	"cmp"
	"net/netip"
	"slices"
)

// A space is the IPv6 prefixes that are still free, in ascending order. It is a buddy allocator.
type space []netip.Prefix

// take returns the lowest free prefix of a length, if there is one.
func (s *space) take(length int) (netip.Prefix, bool) {
	i := slices.IndexFunc(*s, func(p netip.Prefix) bool { return p.Bits() <= length })
	if i < 0 {
		return netip.Prefix{}, false
	}
	taken := netip.PrefixFrom((*s)[i].Addr(), length)
	s.reserve(taken)
	return taken, true
}

// reserve removes a prefix that lies within a free one.
func (s *space) reserve(p netip.Prefix) {
	for {
		i := slices.IndexFunc(*s, p.Overlaps)
		if (*s)[i] == p {
			*s = slices.Delete(*s, i, i+1)
			return
		}
		*s = slices.Replace(*s, i, i+1, halves((*s)[i])...)
	}
}

func halves(p netip.Prefix) []netip.Prefix {
	upper := p.Addr().AsSlice()
	upper[p.Bits()/8] |= 0x80 >> (p.Bits() % 8)
	a, _ := netip.AddrFromSlice(upper)
	return []netip.Prefix{netip.PrefixFrom(p.Addr(), p.Bits()+1), netip.PrefixFrom(a, p.Bits()+1)}
}

// place gives each IPv4 block a rule. The largest go first, so that no IPv6 space is lost
// between them. It returns how many addresses found no room.
func (p *Plan) place(blocks []netip.Prefix, free *space) (unused uint64) {
	for _, block := range slices.SortedFunc(slices.Values(blocks), largestFirst) {
		unused += p.placeBlock(block, free)
	}
	return unused
}

func largestFirst(a, b netip.Prefix) int {
	return cmp.Or(cmp.Compare(a.Bits(), b.Bits()), a.Compare(b))
}

// placeBlock splits a block that does not fit whole.
func (p *Plan) placeBlock(block netip.Prefix, free *space) (unused uint64) {
	ea := 32 - block.Bits() + p.psidLength
	if ipv6, ok := free.take(p.PrefixLength - ea); ok {
		p.Rules = append(p.Rules, Rule{ipv6, block, ea})
		p.Subscribers += 1 << ea
		return 0
	}
	fitsAnAddress := func(f netip.Prefix) bool { return f.Bits() <= p.PrefixLength-p.psidLength }
	if !slices.ContainsFunc(*free, fitsAnAddress) {
		return 1 << (32 - block.Bits())
	}
	return p.place(halves(block), free)
}
