package dataplane

import (
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
	"mapbr/rules"
)

// fastTables are what the fast path needs of the forwarding state, packed tightly.
// A size of zero leaves an entry's packets to the slow path.
type fastTables struct {
	tunnels      []fastTunnel      // by rules.Entry
	translations []fastTranslation // by rules.Entry
	unowned      []verdict.Code    // by the rules.Entry that holds an address: that of a port which nobody has, or undecided
	plainZones   []*rules.Zone     // by rules.Entry: the SAM zones over IPv6 without the privacy option

	encapsulates, translates, renumbers bool  // whether any entry does
	hasRoots, hasPlainZones             bool  // whether any entry is SAM's, and is in plainZones
	slowFlags                           uint8 // the TCP flags of the packets that the AVX2 kernels leave to the Go code

	blocks [1 << 16]block // by the first half of an IPv4 address
}

// A fastTunnel is for an entry of MAP-E, lw4o6, 4rd or a plain SAM zone. Sizes are of the IPv4 packet.
type fastTunnel struct {
	br                     [16]byte
	largestTo, largestFrom uint16
	largestHairpin         uint16 // for the AVX2 kernel
	psid                   psidField
	renumber               bool
	_                      [3]byte // A size of 32 keeps each within one cache line.
}

// A fastTranslation is for an entry of MAP-T. Sizes are of the IPv4 packet.
type fastTranslation struct {
	dmr                    xlat.Prefix
	largestTo, largestFrom uint16
	zeroChecksum           rules.ZeroChecksum
	avx2                   avx2DMR
}

// A block says what is sure of every address in a /16. Each kind implies those before it.
type block uint8

const (
	anyBlock     block = iota
	outsideBlock       // routable, and no subscriber's
	globalBlock        // fit for the well-known prefix
)

func blockOf(t *rules.Table, a addr.V4) block {
	switch {
	case !a.Routable() || t.MayHold(a):
		return anyBlock
	case !a.Global():
		return outsideBlock
	}
	return globalBlock
}

// fill takes the least MTU of the ports that face the domain.
func (f *fastTables) fill(c *Config, r *softwire.Relay, domainMTU int) {
	allRoutable := true // Only a file that draws a warning has a subscriber whose address is not.
	for i := range f.blocks {
		f.blocks[i] = blockOf(r.Table, addr.V4(i<<16))
		allRoutable = allRoutable && (addr.V4(i<<16).Routable() || !r.Table.MayHold(addr.V4(i<<16)))
	}
	f.tunnels, f.translations = make([]fastTunnel, len(r.Policies)), make([]fastTranslation, len(r.Policies))
	f.plainZones = make([]*rules.Zone, len(r.Policies))
	for e := rules.Entry(1); int(e) < len(r.Policies); e++ {
		switch p := &r.Policies[e]; p.Mode {
		case rules.MapE, rules.LW4o6, rules.FourRD:
			f.addTunnel(r, e, domainMTU)
		case rules.MapT:
			f.translates = true
			dmr := xlat.NewPrefix(r.Domain(e).DMRPrefix)
			f.translations[e] = fastTranslation{
				dmr: dmr, avx2: newAVX2DMR(&dmr), zeroChecksum: r.Domain(e).ZeroChecksum,
				largestTo: uint16(min(p.TunnelMTU, min(p.PathMTU, domainMTU)-xlat.Growth)), largestFrom: uint16(r.InternetMTU),
			}
		case rules.SAM:
			f.hasRoots = true
			zone := r.Domain(e).Zone
			if p.Over4 || len(zone.Params().Privacy) > 0 {
				continue
			}
			f.plainZones[e], f.hasPlainZones = zone, true
			f.addTunnel(r, e, domainMTU)
		}
		if r.Policies[e].ClampTo != 0 {
			f.slowFlags = packet.TCPSyn
		}
	}
	f.excludeNestedRules(r.Table)
	f.unowned = make([]verdict.Code, len(r.Policies))
	for e, p := range r.Policies {
		f.unowned[e] = f.unownedVerdict(c, rules.Entry(e), p.Mode)
		if p.Hairpin && !p.Renumber && allRoutable {
			f.tunnels[e].largestHairpin = f.tunnels[e].largestFrom
		}
	}
}

func (f *fastTables) unownedVerdict(c *Config, holder rules.Entry, mode rules.Mode) verdict.Code {
	switch {
	case holder == 0 && !f.hasRoots: // A root's address has no holder either.
		return verdict.DropNoRule
	case holder == 0, mode == rules.SAM, mode == rules.MapT && c.RejectUntranslated && !c.RejectToInternet:
		return undecided
	}
	return verdict.DropUnownedPort
}

func (f *fastTables) addTunnel(r *softwire.Relay, e rules.Entry, domainMTU int) {
	p := &r.Policies[e]
	f.encapsulates, f.renumbers = true, f.renumbers || p.Renumber
	f.tunnels[e] = fastTunnel{
		br: p.BR.Addr().As16(), renumber: p.Renumber, psid: newPSIDField(r, e),
		largestTo: uint16(min(p.Unfragmented(), domainMTU-packet.IPv6Len)), largestFrom: uint16(r.InternetMTU),
	}
	if r.Table.Loops(e) {
		f.tunnels[e].largestTo = 0 // Only the slow path looks for the subscriber who has a BR address.
	}
}

// excludeNestedRules keeps packets off the fast path if their source may have a
// longer match (RFC 7597 8.1, RFC 7599 8.3), because it does not look for one.
func (f *fastTables) excludeNestedRules(t *rules.Table) {
	type rulePrefix struct {
		netip.Prefix
		entry int
	}
	var prefixes []rulePrefix
	for e, o := range t.Origins() {
		if e > 0 && o.Rule != rules.NoRule {
			prefixes = append(prefixes, rulePrefix{t.Domains()[o.Domain].Rules[o.Rule].IPv6Prefix, e})
		}
	}
	slices.SortStableFunc(prefixes, func(a, b rulePrefix) int { return a.Compare(b.Prefix) })
	for i, r := range prefixes {
		if i+1 < len(prefixes) && r.Overlaps(prefixes[i+1].Prefix) || i > 0 && r.Prefix == prefixes[i-1].Prefix {
			f.tunnels[r.entry].largestFrom, f.translations[r.entry].largestFrom = 0, 0
		}
	}
}

// isOutside reports whether a is a usable address that no subscriber has.
func (s *State) isOutside(a addr.V4) bool {
	return s.fast.blocks[a>>16] >= outsideBlock || s.isOutsideExactly(a)
}

func (s *State) isOutsideExactly(a addr.V4) bool {
	e, _ := s.table.Holder(a)
	return e == 0 && a.Routable()
}
