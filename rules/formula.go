package rules

import (
	"math/bits"

	"mapbr/addr"
)

// A formula is a rule reduced to masks and shifts, so that a CE's address is derived without a
// branch. The formula of a binding has only the fields that describe its ports.
type formula struct {
	base        addr.V6 // the rule's prefix and suffix
	eaMask      addr.V6 // where the EA bits lie
	idMask      uint64  // the bits of the interface ID that the prefix does not cover
	otherIDMask uint64  // idMask in the layout that the domain does not use
	fixedKey    uint16  // the PSID bits that the rule fixes, as a port key
	minPort     uint16  // ports below it belong to nobody
	format      portFormat
	eaRotate    uint8 // moves address and port key to where the EA bits lie
	psidShift   uint8 // shifts a port key right to its PSID
	idShift     uint8 // 0 or draft03Shift
	shared      bool
	nested      bool    // a longer IPv6 prefix of the domain lies within the rule's
	loops       bool    // see Table.Loops
	_           [5]byte // pads a formula to one cache line
}

// derive returns the CE address that goes with an address and a port key.
func (f *formula) derive(a addr.V4, key uint16) addr.V6 {
	high := uint64(a) << 16
	ea := bits.RotateLeft64(high|uint64(key), int(f.eaRotate))
	id := (high | uint64(key)>>(f.psidShift&63)) << (f.idShift & 63)
	return addr.V6{Hi: f.base.Hi | ea&f.eaMask.Hi, Lo: f.base.Lo | ea&f.eaMask.Lo | id&f.idMask}
}

// keyOf returns the lowest port key of the CE, if that is one of the rule's.
func (f *formula) keyOf(ce addr.V6) uint16 {
	return f.fixedKey | uint16(bits.RotateLeft64(ce.Hi&f.eaMask.Hi|ce.Lo&f.eaMask.Lo, -int(f.eaRotate)))
}

// otherLayout returns the formula with the other layout of the interface ID.
func (f *formula) otherLayout() formula {
	other := *f
	other.idMask, other.idShift = f.otherIDMask, draft03Shift-f.idShift
	return other
}

// draft03Shift is how far left of RFC 7597's the interface ID of the layout Draft03 lies.
const draft03Shift = 8

// portFormula fills in the fields that describe ports.
func portFormula(ports PortSet) formula {
	return formula{minPort: ports.minPort(), format: ports.format(), psidShift: 16 - ports.Length, shared: ports.Length > 0}
}

func ruleFormula(mode Mode, layout InterfaceID, r *Rule) formula {
	start, ea := r.IPv6Prefix.Bits(), int(r.EALength)
	fixed := r.IPv4Prefix.Bits() + int(r.PSIDLength)

	f := portFormula(r.PortSet(mode))
	f.fixedKey = r.PortSet(mode).firstKey()
	f.base = addr.From6(r.IPv6Prefix.Addr()).Or(addr.From6(r.IPv6Suffix.Addr()).Right(start + ea))
	f.eaMask = addr.Mask(ea).Right(start)
	// derive rotates a word in which the first EA bit is bit 16+fixed, counted from the top. That
	// bit must become bit start of the address. There are fewer than 64 EA bits, so one rotated
	// word serves both halves of the address.
	f.eaRotate = uint8(16+fixed-start) & 63
	if mode == FourRD {
		return f
	}

	if layout == Draft03 {
		f.idShift = draft03Shift
	}
	var id uint64 = 1<<48 - 1
	if hostBits := 32 - fixed - ea; hostBits > 0 && mode != MapT { // MAP-T keeps them: RFC 7599 erratum 5225
		id &^= 1<<(16+hostBits) - 1
	}
	prefix := addr.Mask(start + ea).Lo
	f.idMask, f.otherIDMask = id<<f.idShift&^prefix, id<<(draft03Shift-f.idShift)&^prefix
	return f
}

// decode is the inverse of derive: it reads the EA bits of an address within
// the rule's prefix.
func (r *Rule) decode(mode Mode, ce addr.V6) (addr.V4, PortSet) {
	ports := r.PortSet(mode)
	ea := ce.Field(r.IPv6Prefix.Bits(), int(r.EALength))
	psidBits := ports.Length - r.PSIDLength
	ports.ID |= uint16(ea & (1<<psidBits - 1))
	return addr.From4(r.IPv4Prefix.Addr()) | addr.V4(ea>>psidBits)<<r.hostBits(), ports
}

// hostBits returns the host bits of a subscriber's IPv4 prefix. It is 0 for a single address.
func (r *Rule) hostBits() int { return max(32-r.IPv4Prefix.Bits()-int(r.EALength), 0) }
