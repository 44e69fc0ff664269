package sam

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// A Problem is one reason why Params do not compile.
type Problem struct {
	Table   string // "global", "format" or "privacy"; empty for the zone's own keys
	Index   int    // into that table
	Key     string // the configuration key at fault
	Message string // what is wrong, then the remedy
}

// Compile checks the parameters. It returns their zone, or every problem found. It leaves the
// roots' addresses to CheckRoot, because the key to blame differs from caller to caller.
func Compile(p Params) (*Zone, []Problem) {
	c := compiler{Zone: &Zone{params: p}}
	c.addLocals()
	c.addGlobals()
	c.checkFormats()
	if len(c.problems) == 0 {
		c.addPrivacy()
		c.addLayouts()
	}
	if len(c.problems) > 0 {
		return nil, c.problems
	}
	return c.Zone, nil
}

// CheckRoot returns an error if a root of the zone cannot have the local address a.
func (z *Zone) CheckRoot(a netip.Addr) error {
	switch _, inside := z.Root(hostPrefix(a)); {
	case a.Is4() != z.locals[0].is4:
		return fmt.Errorf("%v is not of the IP version of local_prefix %v; use the root's local address", a, z.locals[0])
	case !Routable(a):
		return fmt.Errorf("%v cannot end a tunnel; use a unicast address that is not link-local", a)
	case inside:
		return fmt.Errorf("%v lies in a global prefix of the zone; use the root's local address", a)
	}
	return nil
}

type compiler struct {
	*Zone
	problems []Problem
}

// A row says where in Params a problem lies, as Problem's Table and Index do.
type row struct {
	table string
	index int
}

// errorf records a problem. It returns false, for a check to return in turn.
func (c *compiler) errorf(at row, key, format string, args ...any) bool {
	c.problems = append(c.problems, Problem{at.table, at.index, key, fmt.Sprintf(format, args...)})
	return false
}

func (c *compiler) checkPrefix(at row, key string, p netip.Prefix) bool {
	switch {
	case !p.IsValid():
		return c.errorf(at, key, "needs a prefix, such as 2001:db8::/48 or 192.0.2.0/24")
	case p != p.Masked():
		return c.errorf(at, key, "%v has host bits set; write %v, or a longer length", p, p.Masked())
	case !Routable(p.Addr()):
		return c.errorf(at, key, "%v cannot be routed; use a unicast prefix that is not link-local", p)
	}
	return true
}

func (c *compiler) checkBlock(at row, b Block) bool {
	switch {
	case !c.checkPrefix(at, "prefix", b.IP):
		return false
	case b.PSIDLength > 0 && (!b.IP.Addr().Is4() || !b.IP.IsSingleIP()):
		return c.errorf(at, "psid_length", "only an IPv4 /32 has a port extension; remove psid and psid_length, or use a /32")
	case b.PSIDLength > portBits:
		return c.errorf(at, "psid_length", "%d bits do not fit in a port behind its leading 11; use at most %d", b.PSIDLength, portBits)
	case b.PSID>>b.PSIDLength != 0:
		return c.errorf(at, "psid", "%d does not fit in psid_length = %d; use 0 to %d, or a longer psid_length", b.PSID, b.PSIDLength, 1<<b.PSIDLength-1)
	}
	return true
}

func (c *compiler) addLocals() {
	const key = "local_prefix"
	if len(c.params.LocalPrefixes) == 0 {
		c.errorf(row{}, key, "is missing; give the prefix that all local addresses share, such as fc00::/8")
	}
	for i, p := range c.params.LocalPrefixes {
		switch current := c.params.LocalPrefixes[0]; {
		case !c.checkPrefix(row{}, key, p):
		case p.Addr().Is4() != current.Addr().Is4():
			c.errorf(row{}, key, "%v and %v are of two IP versions; a zone uses one", current, p)
		case slices.Index(c.params.LocalPrefixes, p) < i:
			c.errorf(row{}, key, "%v is listed twice; remove one", p)
		default:
			c.locals = append(c.locals, PrefixOf(p))
		}
	}
}

func (c *compiler) addGlobals() {
	if len(c.params.Globals) == 0 {
		c.errorf(row{}, "global", "is missing; a zone needs at least one global prefix")
	}
	for i, g := range c.params.Globals {
		if at := (row{"global", i}); c.checkBlock(at, g.Block) {
			if other := c.globals.Add(g.Prefix(), global{g.Prefix(), g.Root}); other != nil {
				c.errorf(at, "prefix", "%v overlaps the global prefix %v; remove one", g.Prefix(), other.prefix)
			}
		}
	}
}

func (c *compiler) checkFormats() {
	if len(c.params.Formats) == 0 {
		c.errorf(row{}, "format", "is missing; a zone needs at least one format, whose code may be empty")
	}
	for i, f := range c.params.Formats {
		at := row{"format", i}
		if strings.Trim(f.Code, "01") != "" {
			c.errorf(at, "code", "%q is not a string of bits; use 0 and 1 only, as in \"0010\"", f.Code)
			continue
		}
		for _, other := range c.params.Formats[:i] {
			if strings.HasPrefix(f.Code, other.Code) || strings.HasPrefix(other.Code, f.Code) {
				c.errorf(at, "code", "%q overlaps the code %q, so an address could have either format; let no code start with another", f.Code, other.Code)
			} else if f.SubnetBits == other.SubnetBits && f.IndexBits == other.IndexBits {
				c.errorf(at, "index_bits", "the format with code %q has the same lengths, so a branch could not tell its code; remove one", other.Code)
			}
		}
		for _, local := range c.locals {
			if need := int(f.SubnetBits) + 1 + int(f.IndexBits); local.length+need > local.addrBits() {
				c.errorf(at, "index_bits", "%d subnet bits, the delimiter and %d index bits do not fit behind local_prefix %v, which leaves %d; use fewer, or a shorter prefix",
					f.SubnetBits, f.IndexBits, local, local.addrBits()-local.length)
			}
		}
	}
}

func (c *compiler) addLayouts() {
	for i, f := range c.params.Formats {
		for _, g := range c.params.Globals {
			if p := g.Prefix(); p.length+f.length() > p.maxBits() {
				c.errorf(row{"format", i}, "index_bits", "the code, subnet and index take %d bits, which do not fit behind the global prefix %v, which leaves %d; use fewer, or a shorter prefix",
					f.length(), p, p.maxBits()-p.length)
				continue
			}
			l := newLayout(g, f)
			c.layouts.Add(l.base, l)
			c.checkDisjoint(&l, g.Prefix())
		}
	}
}

// checkDisjoint refuses a local address that lies in a global prefix. Tunnel packets for it
// would be routed back to the root, and tunnelled again.
func (c *compiler) checkDisjoint(l *layout, global Prefix) {
	for _, local := range c.locals {
		if local.is4 != global.is4 {
			return
		}
		if nearest := l.local(local, l.global(local, hostPrefix(global.first()))); global.Overlaps(hostPrefix(nearest)) {
			c.errorf(row{}, "local_prefix", "%v gives a branch the address %v, which lies in the global prefix %v; keep the two apart", local, nearest, global)
		}
	}
}

func (c *compiler) addPrivacy() {
	for i, option := range c.params.Privacy {
		if at := (row{"privacy", i}); c.checkBlock(at, option.Block) && c.checkPrivacy(at, option) {
			if other := c.scramblers.Add(option.Prefix(), newScrambler(option)); other != nil {
				c.errorf(at, "prefix", "%v overlaps the privacy prefix %v, and nothing is hidden twice; remove one", option.Prefix(), other.prefix)
			}
		}
	}
}

func (c *compiler) checkPrivacy(at row, option Privacy) bool {
	p := option.Prefix()
	switch g := c.globals.Find(p); {
	case option.Multiplier%2 == 0 && option.MultiplierHigh != 0:
		return c.errorf(at, "multiplier", "is even, so hiding could not be undone; use an odd number")
	case option.Multiplier%2 == 0:
		return c.errorf(at, "multiplier", "%d is even, so hiding could not be undone; use an odd number", option.Multiplier)
	case g == nil:
		return c.errorf(at, "prefix", "%v lies in no global prefix; use a global prefix, or one followed by a format code", p)
	case !g.prefix.Covers(p) && !option.Inherited:
		return c.errorf(at, "prefix", "%v is wider than the global prefix %v, so hidden addresses would not come back; narrow it, or set inherited = true if a root above applies it", p, g.prefix)
	case !p.is4 && p.length < privatePortBits:
		return c.errorf(at, "prefix", "the bits behind %v and those of a port do not fit in 128; use a /%d or longer", p, privatePortBits)
	case p.length >= 32+privatePortBits && p.is4:
		return c.errorf(at, "psid_length", "%d leaves no port bit to hide; use at most %d", option.PSIDLength, privatePortBits-1)
	}
	return true
}
