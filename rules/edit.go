package rules

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"mapbr/addr"
)

// An Editor makes a table that differs from another in some bindings. The cost depends on the
// addresses that are touched, and not on the size of the table, which itself does not change.
// Only a new BR address has every binding read. A call that fails changes nothing.
type Editor struct {
	from      *Table
	addresses map[addr.V4][]listedBinding // all bindings of each address that was touched, sorted
}

// A listedBinding is a binding in an Editor. The index of its key is unused.
type listedBinding struct {
	bindingKey
	ipv6, br addr.V6
}

func (b listedBinding) class() bindingClass { return bindingClass{b.br, b.domain, b.length()} }

func (b listedBinding) compare(other listedBinding) int { return cmp.Compare(b.order, other.order) }

// The errors of an Editor wrap these.
var (
	ErrPortsTaken = errors.New("the ports overlap those of another binding")
	ErrNoBinding  = errors.New("there is no such binding")
)

// AnyDomain makes Unbind look in all domains.
const AnyDomain = -1

// Edit returns an editor that starts from the table.
func (t *Table) Edit() *Editor { return &Editor{t, map[addr.V4][]listedBinding{}} }

// Bind adds a binding to a domain, unless it is there already. Bindings that have a port in
// common with it are removed if replace is set, and are an error otherwise.
func (e *Editor) Bind(domain int, b Binding, replace bool) error {
	d, a := &e.from.domains[domain], addr.Read4(b.IPv4[:])
	if err := e.from.checkNewBinding(domain, &b); err != nil {
		return err
	}
	added := listedBinding{newBindingKey(a, d.bindingPorts(&b), Ref{Domain: domain}), addr.Read6(b.IPv6[:]), addr.From6(d.bindingBR(&b))}
	list := e.list(a)
	at, found := slices.BinarySearchFunc(list, added, listedBinding.compare)
	if found && list[at] == added {
		return nil
	}

	// Among sorted bindings of one format, an overlap shows in a neighbour.
	suspects := list
	if len(list) > 0 && list[0].format() == added.format() && list[len(list)-1].format() == added.format() {
		suspects = list[max(at-1, 0):min(at+1, len(list))]
	}
	overlaps := func(other listedBinding) bool { return other.ports().overlaps(added.ports()) }
	if i := slices.IndexFunc(suspects, overlaps); i >= 0 {
		if !replace {
			return fmt.Errorf("%w: %s", ErrPortsTaken, e.from.describe(suspects[i]))
		}
		list = slices.DeleteFunc(list, overlaps)
		at, _ = slices.BinarySearchFunc(list, added, listedBinding.compare)
	}
	e.addresses[a] = slices.Insert(list, at, added)
	return nil
}

// Unbind removes the binding that has the IPv4 address, PSID and PSID length of b. The IPv6 and
// BR addresses must match too, where b has them.
func (e *Editor) Unbind(domain int, b Binding) error {
	a := addr.Read4(b.IPv4[:])
	list := e.list(a)
	err := ErrNoBinding
	for i, old := range list {
		switch {
		case old.length() != b.PSIDLength || old.ports().ID != b.PSID:
		case domain != AnyDomain && domain != int(old.domain),
			b.IPv6 != [16]byte{} && addr.Read6(b.IPv6[:]) != old.ipv6,
			b.BRAddress != [16]byte{} && addr.Read6(b.BRAddress[:]) != old.br:
			err = fmt.Errorf("%w; %s", ErrNoBinding, e.from.describe(old))
		default:
			e.addresses[a] = slices.Delete(list, i, i+1)
			return nil
		}
	}
	return err
}

// list returns the bindings that an address has by now.
func (e *Editor) list(a addr.V4) []listedBinding {
	if list, touched := e.addresses[a]; touched {
		return list
	}
	return e.from.listBindings(a)
}

func (t *Table) listBindings(a addr.V4) (list []listedBinding) {
	table := t.bindingsOf(a)
	for i := table.firstGroup(a); i >= 0; i = table.groupAfter(a, i+1) {
		g := &table.groups[i]
		slots := table.slotsOf(g)
		list = slices.Grow(list, len(slots)+1)
		for j, s := range slots {
			if startsBinding(slots, j) {
				o := &t.origins[s.entry]
				key := newBindingKey(a, g.format.portSet(s.firstKey, s.length), Ref{Domain: o.Domain})
				list = append(list, listedBinding{key, s.ipv6, addr.From6(o.BRAddress)})
			}
		}
	}
	slices.SortFunc(list, listedBinding.compare)
	return list
}

func (t *Table) describe(b listedBinding) string {
	name := b.ipv4().String()
	if b.length() > 0 {
		name += fmt.Sprintf(" psid %d/%d", b.ports().ID, b.length())
	}
	return fmt.Sprintf("%s is bound to %v in %q", name, b.ipv6.Addr(), t.domains[b.domain].Name)
}

// checkNewBinding makes the checks that Compile makes of a binding, except for overlaps.
func (t *Table) checkNewBinding(domain int, b *Binding) error {
	c, d, at := compiler{table: t}, t.domains[domain], Ref{KindBinding, domain, 0}
	d.Rules, d.Bindings = nil, []Binding{*b}
	if c.problems.checkDomain(at, &d) && c.problems.checkBinding(at, &d, b) && len(t.roots) > 0 {
		c.findBindingInZones(at, b)
		if a := netip.AddrFrom4(b.IPv4); t.IsRoot(a) {
			c.problems.add(at, "ipv4", "%v is the br_address of a sam domain; use another address", a)
		}
	}
	if len(c.problems) > 0 {
		return fmt.Errorf("%s: %s", c.problems[0].Key, c.problems[0].Message)
	}
	return nil
}

// Changes yields the net effect of the edits, ordered as by Table.Bindings: each binding that is
// gone with false, and each that is new with true.
func (e *Editor) Changes() iter.Seq2[Subscriber, bool] {
	return func(yield func(Subscriber, bool) bool) {
		for _, a := range slices.Sorted(maps.Keys(e.addresses)) {
			for b, added := range e.differences(a) {
				if !yield(newBindingSubscriber(&e.from.domains[b.domain], a, b.ports(), b.ipv6, b.br.Addr()), added) {
					return
				}
			}
		}
	}
}

// differences is Changes for one address.
func (e *Editor) differences(a addr.V4) iter.Seq2[listedBinding, bool] {
	return func(yield func(listedBinding, bool) bool) {
		was, is := e.from.listBindings(a), e.addresses[a]
		for more := true; more && len(was)+len(is) > 0; {
			switch {
			case len(was) > 0 && len(is) > 0 && was[0] == is[0]:
				was, is = was[1:], is[1:]
			case len(is) == 0 || len(was) > 0 && was[0].order <= is[0].order:
				more, was = yield(was[0], false), was[1:]
			default:
				more, is = yield(is[0], true), is[1:]
			}
		}
	}
}

// Table returns the edited table. After many edits, Compact makes it as fast as a compiled one.
func (e *Editor) Table() *Table {
	t := *e.from
	t.bindingCounts, t.classSizes = slices.Clone(t.bindingCounts), slices.Clone(t.classSizes)
	addresses := slices.Sorted(maps.Keys(e.addresses))
	tables := make([]*bindingTable, len(addresses))
	for i, a := range addresses {
		for b, added := range e.differences(a) {
			e.count(&t, b, added)
		}
		tables[i] = t.addressTable(e.addresses[a])
		if len(e.addresses[a]) > 0 && !t.trie.hasBindings(a) {
			if t.trie == e.from.trie {
				t.trie, t.blocks = new(*t.trie), new(*t.blocks)
			}
			t.markBindings(a)
		}
	}
	t.overlay = t.overlay.with(addresses, tables)
	if !slices.EqualFunc(t.classSizes, e.from.classSizes, func(a, b int) bool { return (a == 0) == (b == 0) }) {
		t.collectBRAddresses()
	}
	if slices.ContainsFunc(t.brAddresses, func(br addr.V6) bool { return !e.from.IsBR(br) }) {
		t.markLoops() // The new BR address may be that of any subscriber.
	}
	for _, list := range e.addresses {
		for _, b := range list {
			t.markLoop(b)
		}
	}
	return &t
}

// count brings the totals of the new table up to date with one change.
func (e *Editor) count(t *Table, b listedBinding, added bool) {
	if _, known := t.classes[b.class()]; !known && len(t.origins) == len(e.from.origins) {
		// The first new entry must not be appended to what the older table still uses.
		t.classes, t.origins, t.formulas = maps.Clone(t.classes), slices.Clip(t.origins), slices.Clip(t.formulas)
	}
	step := -1
	if added {
		step = 1
	}
	t.countInClass(b.class(), b.ports(), step)
	t.bindingCounts[b.domain] += step
}

// addressTable builds the table of one address.
func (t *Table) addressTable(list []listedBinding) *bindingTable {
	keys := make([]bindingKey, len(list))
	for i, b := range list {
		keys[i] = b.bindingKey
		keys[i].index = uint32(i)
	}
	return new(newBindingTable(keys, func(k bindingKey) slot {
		return slot{ipv6: list[k.index].ipv6, entry: t.classes[list[k.index].class()]}
	}))
}
