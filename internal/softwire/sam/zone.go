package sam

import (
	"iter"
	"net/netip"
	"slices"

	"mapbr/addr"
)

// A Zone is the compiled, immutable form of Params. Its queries do not allocate.
type Zone struct {
	params     Params
	locals     []Prefix
	globals    Index[global]
	layouts    Index[layout]
	scramblers Index[scrambler]
}

type global struct {
	prefix Prefix
	root   netip.Addr
}

// A layout is one format under one global prefix.
type layout struct {
	base                  Prefix // the global prefix and the format code
	subnetBits, indexBits int
	root                  netip.Addr
}

func newLayout(g Global, f Format) layout {
	base := g.Prefix()
	for _, digit := range f.Code {
		base = base.extend(uint64(digit-'0'), 1)
	}
	return layout{base, int(f.SubnetBits), int(f.IndexBits), g.Root}
}

// length returns the length of a branch's prefix.
func (l *layout) length() int { return l.base.length + l.subnetBits + l.indexBits }

// local derives a branch's local address from a global prefix of it: the local
// prefix, the subnet index, zeros, a 1, and the branch index (section 3.4).
func (l *layout) local(localPrefix, p Prefix) netip.Addr {
	return l.localPrefix(localPrefix, p).first()
}

func (l *layout) localPrefix(a, p Prefix) Prefix {
	if l.subnetBits > 0 {
		a = a.join(p.bits, l.base.length, l.subnetBits)
	}
	// The index is moved to the end of 128 bits with the 1 before it, and then to the end of the address.
	index := p.bits.Left(l.base.length + l.subnetBits).Right(1)
	index.Hi |= 1 << 63
	return Prefix{a.bits.Or(index.Right(127 - l.indexBits).Left(128 - a.addrBits())), a.addrBits(), a.is4}
}

// global is the inverse of local, for an address that has this layout.
func (l *layout) global(localPrefix, a Prefix) Prefix {
	return l.base.join(a.bits, localPrefix.length, l.subnetBits).join(a.bits, a.length-l.indexBits, l.indexBits)
}

// Params returns what the zone was compiled from. The caller must not change it.
func (z *Zone) Params() *Params { return &z.params }

// layoutOf returns the layout of the one branch that holds all of p, or nil.
func (z *Zone) layoutOf(p Prefix) *layout {
	if l := z.layouts.Find(p); l != nil && l.length() <= p.length {
		return l
	}
	return nil
}

// Local returns the current local address of the branch that holds all of p.
func (z *Zone) Local(p Prefix) (netip.Addr, bool) {
	if l := z.layoutOf(p); l != nil {
		return l.local(z.locals[0], p), true
	}
	return netip.Addr{}, false
}

// Branch is Local for the packet path. An IPv4 address is in its mapped form.
func (z *Zone) Branch(p Prefix) (addr.V6, bool) {
	if l := z.layoutOf(p); l != nil {
		return l.localPrefix(z.locals[0], p).mapped(), true
	}
	return addr.V6{}, false
}

// Owns is the check of section 3.2: it reports whether local is an address of
// the branch that holds all of p.
func (z *Zone) Owns(local netip.Addr, p Prefix) bool {
	l := z.layoutOf(p)
	return l != nil && slices.ContainsFunc(z.locals, func(prefix Prefix) bool { return l.local(prefix, p) == local })
}

// OwnsPortsOf reports whether the branch at local has any port of the address.
func (z *Zone) OwnsPortsOf(local, a netip.Addr) bool {
	for s := range z.Shares(local) {
		if s.Prefix.Overlaps(hostPrefix(a)) {
			return true
		}
	}
	return false
}

// Root returns the root whose global prefix covers p. It returns false if p lies outside the
// zone.
func (z *Zone) Root(p Prefix) (netip.Addr, bool) {
	if g := z.globals.Find(p); g != nil && g.prefix.Covers(p) {
		return g.root, true
	}
	return netip.Addr{}, false
}

// IsShared reports whether several branches share the address, each with its own ports.
func (z *Zone) IsShared(a netip.Addr) bool {
	l := z.layouts.Find(hostPrefix(a))
	return l != nil && l.length() > a.BitLen()
}

// A Share is one global prefix of a branch.
type Share struct {
	Prefix Prefix
	Root   netip.Addr // the root through which packets from the prefix leave the zone
}

// Shares yields the global prefixes of the branch at a local address, in the order of the
// parameters. If the address fits several formats, the branch has the prefixes of each,
// because roots send traffic for all of them to that address.
func (z *Zone) Shares(local netip.Addr) iter.Seq[Share] {
	return func(yield func(Share) bool) {
		for _, g := range z.params.Globals {
			for _, f := range z.params.Formats {
				l := newLayout(g, f)
				for _, prefix := range z.locals {
					if p := l.global(prefix, hostPrefix(local)); l.local(prefix, p) == local && !yield(Share{p, l.root}) {
						return
					}
				}
			}
		}
	}
}
