// Package sam is Stateless Address Mapping (draft-despres-sam-02): the mapping
// between a zone's global and local addresses, the privacy option and the
// stateless firewall. Roots and branches share it. Describe a zone in Params,
// Compile them, and query the Zone.
//
// The terms are the draft's, and so are the section numbers. A zone is a network that
// routes only local addresses. A root joins it to the Internet, as a BR does. A branch is
// a customer's site, as behind a CE. Its global prefixes follow from its local address.
package sam

import "net/netip"

// Params are the parameters of a zone (section 3.6).
type Params struct {
	LocalPrefixes []netip.Prefix // the first is current; the others are still accepted
	Globals       []Global
	Formats       []Format
	Privacy       []Privacy
	Firewall      bool
}

// A Block is a global prefix in the two parts that a configuration gives: an IP prefix and a
// PSID.
type Block struct {
	IP         netip.Prefix
	PSID       uint16 // the port extension of an IPv4 /32
	PSIDLength uint8
}

// Prefix returns a valid block as one string of bits.
func (b Block) Prefix() Prefix { return PrefixOf(b.IP).extend(uint64(b.PSID), int(b.PSIDLength)) }

// A Global is a global prefix of the zone, and the root that it is routed to.
type Global struct {
	Block
	Root netip.Addr // a local address
}

// A Format is one layout of a branch identifier.
type Format struct {
	Code                  string // of 0s and 1s; may be empty
	SubnetBits, IndexBits uint8
}

// length returns the length of a branch identifier.
func (f Format) length() int { return len(f.Code) + int(f.SubnetBits) + int(f.IndexBits) }

// Privacy is a privacy option (section 3.5). The root scrambles the address and port bits that
// follow its prefix.
type Privacy struct {
	Block
	Multiplier uint64 // the low 64 bits of an odd number

	// Inherited means that a root in a zone above applies the option, so this zone's root does
	// not.
	Inherited bool

	// MultiplierHigh is the multiplier's high 64 bits. An IPv6 prefix of /64 or shorter needs
	// them, or the upper bits of its hidden addresses identify the host.
	MultiplierHigh uint64
}
