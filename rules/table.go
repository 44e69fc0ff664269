package rules

import (
	"net/netip"
	"slices"
	"unsafe"

	"mapbr/addr"
	"mapbr/internal/softwire/sam"
)

// A Table is the compiled, immutable form of some domains, safe for any number
// of readers. Map, Resolve, Holder, Check, Sender and IsBR are for the packet
// path: they never allocate.
type Table struct {
	blocks    *[1 << 16]uint8 // for each /16: blockRules, blockBindings and blockZones
	trie      *trie
	formulas  []formula // by Entry
	bindings  bindingTable
	overlay   *overlay     // nil unless bindings were edited
	portRules bindingTable // the rules that fix PSID bits
	zones     sam.Index[Entry]

	origins       []Origin // by Entry
	brAddresses   []addr.V6
	roots         []netip.Addr
	domains       []Domain
	bindingCounts []int
	byIPv6        map[prefix6][]Entry
	lengths6      []int // of the keys of byIPv6, longest first

	classes    map[bindingClass]Entry
	classSizes []int         // how many bindings each class has; classes are the last entries
	boundSpans func() []span // the addresses in bindings, worked out on first use
}

const (
	blockRules = 1 << iota
	blockBindings
	blockZones
)

// An Entry is the number of a rule, of a SAM domain, or of the bindings of one domain that
// have the same BR address and PSID length. Entries are consecutive, so they can index
// counters. Entry 0 means no match.
type Entry uint32

// An Origin says what an Entry stands for.
type Origin struct {
	Domain    int
	Rule      int        // an index into the domain's Rules, or NoRule
	BRAddress netip.Addr // unused in MAP-T
}

// NoRule is the Rule of an Origin that stands for bindings, or for a SAM domain.
const NoRule = -1

// Origins returns the origin of each Entry, by its number. The caller must not change the
// slice.
func (t *Table) Origins() []Origin { return t.origins }

// Domains returns the domains as given, but without their bindings. The caller must not change
// them.
func (t *Table) Domains() []Domain { return t.domains }

// BindingCount returns the number of bindings in a domain.
func (t *Table) BindingCount(domain int) int { return t.bindingCounts[domain] }

// BindingBytes returns the memory that the bindings take.
func (t *Table) BindingBytes() int {
	bytes := t.bindings.bytes()
	for _, edited := range t.overlay.all() {
		bytes += edited.bytes()
	}
	return bytes
}

func (t *bindingTable) bytes() int {
	return len(t.groups)*int(unsafe.Sizeof(group{})) + len(t.slots)*slotCost
}

func (t *Table) domain(e Entry) *Domain { return &t.domains[t.origins[e].Domain] }
func (t *Table) rule(e Entry) *Rule     { return &t.domain(e).Rules[t.origins[e].Rule] }

// Map returns the CE address and the entry for an IPv4 address and port. A binding wins over
// any rule. Among rules the longest match wins, and the PSID bits that a rule fixes count
// towards its length. The port matters only if Holder reports the address as shared.
func (t *Table) Map(a addr.V4, port uint16) (addr.V6, Entry) {
	if t.trie.hasBindings(a) {
		if s := t.bindingsOf(a).lookup(a, port); s != nil {
			return s.ipv6, s.entry
		}
		if s := t.portRules.lookup(a, port); s != nil {
			return t.apply(s.entry, a, port)
		}
	}
	return t.apply(t.trie.find(a), a, port)
}

func (t *Table) apply(e Entry, a addr.V4, port uint16) (addr.V6, Entry) {
	f := &t.formulas[e]
	if port < f.minPort {
		return addr.V6{}, 0
	}
	return f.derive(a, f.format.key(port)), e
}

// Holder looks up an address without a port. It returns an entry that has the address, or 0.
// If the address is shared, only a port can identify the subscriber.
func (t *Table) Holder(a addr.V4) (e Entry, shared bool) {
	block := t.blocks[a>>16]
	if block == 0 {
		return 0, false
	}
	e = t.trie.find(a)
	if block&blockBindings != 0 {
		bindings := t.bindingsOf(a)
		if i := bindings.firstGroup(a); i >= 0 {
			e = bindings.slots[bindings.groups[i].first].entry
		} else if i := t.portRules.firstGroup(a); i >= 0 {
			e = t.portRules.slots[t.portRules.groups[i].first].entry
		}
	}
	if e == 0 && block&blockZones != 0 {
		return t.zoneHolder(a)
	}
	return e, t.formulas[e].shared
}

// RuleOf is Holder for an address of a rule, and is cheaper. It returns 0 for any other
// address, and for all in a /16 that has bindings.
func (t *Table) RuleOf(a addr.V4) Entry {
	if t.trie.hasBindings(a) {
		return 0
	}
	return t.trie.find(a)
}

// Shared reports whether the entry's subscribers share their addresses.
func (t *Table) Shared(e Entry) bool { return t.formulas[e].shared }

// IsBR reports whether a rule or binding has a as its BR address.
func (t *Table) IsBR(a addr.V6) bool {
	const few = 8 // so many are quicker to compare than to search
	if len(t.brAddresses) <= few {
		return slices.Contains(t.brAddresses, a)
	}
	_, found := slices.BinarySearchFunc(t.brAddresses, a, addr.V6.Compare)
	return found
}
