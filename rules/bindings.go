package rules

import (
	"cmp"
	"math/bits"
	"slices"
	"unsafe"

	"mapbr/addr"
)

// A bindingTable holds what is assigned address by address: bindings, or rules that fix PSID
// bits. Both are called bindings in this file. A lookup hashes the address to its group, then
// indexes the group's slots by PSID. The arrays hold no pointers, so the garbage collector
// does not scan them.
type bindingTable struct {
	groups []group // open addressing, at most half full
	slots  []slot  // ordered by address, format and port key
}

// A group is the slots of one address that have the same portFormat.
type group struct {
	ipv4         addr.V4
	first, count uint32 // into slots; count is 0 in an unused group
	firstPSID    uint16 // the PSID of the first slot
	psidShift    uint8  // shifts a port key right to its PSID, or is the constant sparse
	format       portFormat
}

// index returns the position of a port key's slot within a group that is not sparse. The
// result is count or more if the group has no such slot.
func (g *group) index(key uint16) uint32 { return uint32(key)>>(g.psidShift&31) - uint32(g.firstPSID) }

// sparse is the psidShift of a group that has too few bindings to afford a slot for each PSID.
// Such a group has one slot for each binding, and needs a binary search.
const sparse = 0xff

// A slot holds one binding. A binding with a shorter PSID than others in its group fills
// several slots.
type slot struct {
	ipv6     addr.V6 // unused for a rule
	entry    Entry   // 0 if no binding has this PSID
	firstKey uint16
	length   uint8 // of the PSID
}

// bindingBudget is the most bytes that one binding may take.
const bindingBudget = 64

const groupCost, slotCost = 2 * int(unsafe.Sizeof(group{})), int(unsafe.Sizeof(slot{}))

// goldenRatio is the multiplier of Fibonacci hashing. It spreads consecutive addresses evenly,
// so the addresses of one pool rarely collide.
const goldenRatio = 0x9e3779b9

// hash returns the index at which the search for an address's groups starts.
func (t *bindingTable) hash(a addr.V4) int {
	return int(uint64(uint32(a)*goldenRatio) * uint64(len(t.groups)) >> 32)
}

// groupAfter probes from index i for the next group of the address. It returns -1 if there is
// none.
func (t *bindingTable) groupAfter(a addr.V4, i int) int {
	for ; ; i++ {
		if i >= len(t.groups) {
			i = 0
		}
		if g := &t.groups[i]; g.count == 0 {
			return -1
		} else if g.ipv4 == a {
			return i
		}
	}
}

// firstGroup returns the index of the first group of the address, or -1.
func (t *bindingTable) firstGroup(a addr.V4) int {
	if len(t.groups) == 0 {
		return -1
	}
	return t.groupAfter(a, t.hash(a))
}

func (t *bindingTable) slotsOf(g *group) []slot { return t.slots[g.first : g.first+g.count] }

// find returns the group's slot for a port key, or nil.
func (t *bindingTable) find(g *group, key uint16) *slot {
	if g.psidShift != sparse {
		if n := g.index(key); n < g.count {
			return &t.slots[g.first+n]
		}
		return nil
	}
	slots := t.slotsOf(g)
	i, found := slices.BinarySearchFunc(slots, key, func(s slot, key uint16) int {
		return int(s.firstKey>>(16-s.length)) - int(key>>(16-s.length))
	})
	if !found {
		return nil
	}
	return &slots[i]
}

// lookup returns the slot of the binding that has the address and port, or nil.
func (t *bindingTable) lookup(a addr.V4, port uint16) *slot {
	for i := t.firstGroup(a); i >= 0; i = t.groupAfter(a, i+1) {
		g := &t.groups[i]
		if s := t.find(g, g.format.key(port)); s != nil && s.entry != 0 &&
			port >= g.format.portSet(s.firstKey, s.length).minPort() {
			return s
		}
	}
	return nil
}

// A bindingKey stands for a binding while the compiler sorts the bindings.
type bindingKey struct {
	order         uint64 // from the top: address, format, first port key, PSID length
	domain, index uint32
}

func newBindingKey(a addr.V4, ports PortSet, at Ref) bindingKey {
	order := uint64(a)<<32 | uint64(ports.format())<<24 | uint64(ports.firstKey())<<8 | uint64(ports.Length)
	return bindingKey{order, uint32(at.Domain), uint32(at.Index)}
}

func (k bindingKey) ipv4() addr.V4      { return addr.V4(k.order >> 32) }
func (k bindingKey) format() portFormat { return portFormat(k.order >> 24) }
func (k bindingKey) firstKey() uint16   { return uint16(k.order >> 8) }
func (k bindingKey) lastKey() uint16    { return k.firstKey() | 0xffff>>k.length() }
func (k bindingKey) length() uint8      { return uint8(k.order) }
func (k bindingKey) ports() PortSet     { return k.format().portSet(k.firstKey(), k.length()) }
func (k bindingKey) ref(kind Kind) Ref  { return Ref{kind, int(k.domain), int(k.index)} }

// sortKeys is a radix sort, so that millions of bindings sort in linear time. It skips the
// bits in which all keys agree.
func sortKeys(keys []bindingKey) {
	var differing uint64
	for _, k := range keys {
		differing |= k.order ^ keys[0].order
	}
	from, to := keys, make([]bindingKey, len(keys))
	for differing != 0 {
		shift := bits.TrailingZeros64(differing)
		differing &^= 0xff << shift
		var next [256 + 1]int
		for _, k := range from {
			next[int(uint8(k.order>>shift))+1]++
		}
		for i := range 256 {
			next[i+1] += next[i]
		}
		for _, k := range from {
			digit := uint8(k.order >> shift)
			to[next[digit]] = k
			next[digit]++
		}
		from, to = to, from
	}
	copy(keys, from)
}

// eachRun calls f with each run of sorted keys whose order differs only in the lowBits.
func eachRun(keys []bindingKey, lowBits int, f func([]bindingKey)) {
	for len(keys) > 0 {
		n := 1
		for n < len(keys) && keys[n].order>>lowBits == keys[0].order>>lowBits {
			n++
		}
		f(keys[:n])
		keys = keys[n:]
	}
}

// These values of lowBits give a run for each address, and a run for each group.
const perAddress, perGroup = 32, 24

// newBindingTable builds a table from sorted keys whose ports do not overlap. It calls slotFor
// once for each key, in order.
func newBindingTable(keys []bindingKey, slotFor func(bindingKey) slot) bindingTable {
	var groups, slots int
	eachRun(keys, perGroup, func(run []bindingKey) {
		groups++
		slots += int(newGroup(run).count)
	})
	t := bindingTable{groups: make([]group, 2*groups), slots: make([]slot, slots)}

	var used uint32
	eachRun(keys, perGroup, func(run []bindingKey) {
		g := newGroup(run)
		g.first, used = used, used+g.count
		for i, k := range run {
			s := slotFor(k)
			s.firstKey, s.length = k.firstKey(), k.length()
			from, to := i, i
			if g.psidShift != sparse {
				from, to = int(k.firstKey()>>g.psidShift-g.firstPSID), int(k.lastKey()>>g.psidShift-g.firstPSID)
			}
			fill(t.slotsOf(&g)[from:to+1], s)
		}
		t.insert(g)
	})
	return t
}

func (t *bindingTable) insert(g group) {
	i := t.hash(g.ipv4)
	for t.groups[i].count != 0 {
		i = (i + 1) % len(t.groups)
	}
	t.groups[i] = g
}

// sortedGroups returns the groups that are in use, ordered by address and format.
func (t *bindingTable) sortedGroups() []group {
	groups := slices.DeleteFunc(slices.Clone(t.groups), func(g group) bool { return g.count == 0 })
	slices.SortFunc(groups, func(a, b group) int { return cmp.Compare(a.first, b.first) })
	return groups
}

// startsBinding reports whether a group's slot is the first, or the only one, of a binding.
func startsBinding(slots []slot, i int) bool {
	return slots[i].entry != 0 && (i == 0 || slots[i] != slots[i-1])
}

// newGroup sizes the group for a run of keys. The group gets a slot for each PSID of the
// longest length if that is within bindingBudget. Otherwise it is sparse.
func newGroup(run []bindingKey) group {
	g := group{ipv4: run[0].ipv4(), format: run[0].format(), psidShift: 16}
	for _, k := range run {
		g.psidShift = min(g.psidShift, 16-k.length())
	}
	g.firstPSID = run[0].firstKey() >> g.psidShift
	g.count = uint32(run[len(run)-1].lastKey()>>g.psidShift-g.firstPSID) + 1
	if groupCost+int(g.count)*slotCost > len(run)*bindingBudget {
		g.psidShift, g.count = sparse, uint32(len(run))
	}
	return g
}
