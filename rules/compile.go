package rules

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"

	"mapbr/addr"
)

// Compile checks the domains and builds their table. Its error has the type Problems, and
// lists up to a hundred.
func Compile(domains []Domain) (*Table, error) {
	c := compiler{domains: domains, table: &Table{
		blocks: new([1 << 16]uint8), trie: new(trie), formulas: make([]formula, 1), origins: make([]Origin, 1),
		byIPv6: map[prefix6][]Entry{}, classes: map[bindingClass]Entry{},
	}}
	total := 0
	for i := range domains {
		total += len(domains[i].Bindings)
	}
	c.bindings = make([]bindingKey, 0, total)
	for i := range domains {
		c.addDomain(i)
	}
	sortKeys(c.bindings)
	sortKeys(c.portRules)
	c.findRuleConflicts()
	c.findZoneConflicts()
	c.findOverlaps(c.portRules, KindRule)
	c.findOverlaps(c.bindings, KindBinding)
	if len(c.problems) > 0 {
		return nil, c.problems
	}
	c.build()
	if c.buildZones(); len(c.problems) > 0 {
		return nil, c.problems
	}
	c.table.markLoops()
	return c.table, nil
}

type compiler struct {
	domains   []Domain
	table     *Table
	problems  Problems
	rules     []Entry      // those without fixed PSID bits, which go into the trie
	firstRule []Entry      // by domain
	portRules []bindingKey // the rules with fixed PSID bits
	bindings  []bindingKey
}

// A bindingClass is what bindings must have in common to share an Entry.
type bindingClass struct {
	br     addr.V6
	domain uint32
	length uint8 // of the PSID
}

func (c *compiler) addDomain(index int) {
	d, t := &c.domains[index], c.table
	kept := *d
	kept.Rules, kept.Bindings = slices.Clone(d.Rules), nil
	t.domains = append(t.domains, kept)
	t.bindingCounts = append(t.bindingCounts, len(d.Bindings))
	c.firstRule = append(c.firstRule, Entry(len(t.origins)))
	if !c.problems.checkDomain(Ref{KindDomain, index, 0}, d) {
		return
	}
	if d.Zone != nil {
		c.addZone(Ref{KindDomain, index, 0}, d)
	}
	for i := range d.Rules {
		r, at := &d.Rules[i], Ref{KindRule, index, i}
		if !c.problems.checkRule(at, d, r) {
			continue
		}
		e := t.addEntry(ruleFormula(d.Mode, d.InterfaceID, r), Origin{index, i, d.brAddress(r.BRAddress)})
		c.indexIPv6(r.IPv6Prefix, e)
		if r.PSIDLength == 0 {
			c.rules = append(c.rules, e)
		} else {
			c.portRules = append(c.portRules, newBindingKey(addr.From4(r.IPv4Prefix.Addr()), r.fixedPorts(d.Mode), at))
		}
	}
	for i := range d.Bindings {
		if b, at := &d.Bindings[i], (Ref{KindBinding, index, i}); c.problems.checkBinding(at, d, b) {
			c.bindings = append(c.bindings, newBindingKey(addr.Read4(b.IPv4[:]), d.bindingPorts(b), at))
		}
	}
}

func (t *Table) addEntry(f formula, o Origin) Entry {
	t.formulas, t.origins = append(t.formulas, f), append(t.origins, o)
	return Entry(len(t.origins) - 1)
}

func (c *compiler) indexIPv6(p netip.Prefix, e Entry) {
	t := c.table
	key := prefix6{addr.From6(p.Addr()), p.Bits()}
	// Entries are added domain by domain, so only the last one can be of this domain.
	if same := t.byIPv6[key]; len(same) > 0 && t.origins[same[len(same)-1]].Domain == t.origins[e].Domain {
		c.problems.conflict(t.ref(e), t.ref(same[len(same)-1]), "ipv6_prefix",
			"another rule of this domain has %v too; give each its own prefix", p)
	}
	t.byIPv6[key] = append(t.byIPv6[key], e)
	if !slices.Contains(t.lengths6, p.Bits()) {
		t.lengths6 = append(t.lengths6, p.Bits())
	}
}

func (t *Table) ref(e Entry) Ref { return Ref{KindRule, t.origins[e].Domain, t.origins[e].Rule} }

// findRuleConflicts reports rules that have the same IPv4 prefix, where one of them fixes no
// PSID bits. findOverlaps deals with those that both do.
func (c *compiler) findRuleConflicts() {
	const message = "another rule has %v too, with ports in common; remove one, or give each its own addresses or psid"
	t, seen := c.table, map[netip.Prefix]Entry{}
	for _, e := range c.rules {
		p := t.rule(e).IPv4Prefix
		if other, ok := seen[p]; ok {
			c.problems.conflict(t.ref(e), t.ref(other), "ipv4_prefix", message, p)
		}
		seen[p] = e
	}
	for _, k := range c.portRules {
		p := netip.PrefixFrom(k.ipv4().Addr(), 32)
		other, ok := seen[p]
		if !ok {
			continue
		}
		if ranges := k.ports().Ranges(); ranges[len(ranges)-1][1] >= t.formulas[other].minPort {
			c.problems.conflict(k.ref(KindRule), t.ref(other), "ipv4_prefix", message, p)
		}
	}
}

// findOverlaps reports sorted bindings, or rules with fixed PSID bits, that have a port in
// common.
func (c *compiler) findOverlaps(keys []bindingKey, kind Kind) {
	report := func(a, b bindingKey) {
		key, message := "psid", "the ports on %v overlap those of another %v; remove one, or change its psid or psid_length"
		if a.length() == 0 || b.length() == 0 {
			key, message = "ipv4", "%v overlaps with another %v, and one of them takes every port; remove one, or give each a psid"
		}
		c.problems.conflict(a.ref(kind), b.ref(kind), key, message, a.ipv4(), kindNames[kind])
	}
	eachRun(keys, perAddress, func(address []bindingKey) {
		earlier := address[:0]
		eachRun(address, perGroup, func(run []bindingKey) {
			widest := run[0]
			for i, k := range run {
				if len(c.problems) == maxProblems {
					return
				}
				if i > 0 && k.firstKey() <= widest.lastKey() {
					report(k, widest)
				} else if j := slices.IndexFunc(earlier, func(o bindingKey) bool { return o.ports().overlaps(k.ports()) }); j >= 0 {
					report(k, earlier[j])
				}
				if k.lastKey() > widest.lastKey() {
					widest = k
				}
			}
			earlier = address[:len(earlier)+len(run)]
		})
	})
}

func (c *compiler) build() {
	t := c.table
	slices.SortStableFunc(c.rules, func(a, b Entry) int {
		return cmp.Compare(t.rule(a).IPv4Prefix.Bits(), t.rule(b).IPv4Prefix.Bits())
	})
	for _, e := range c.rules {
		p := t.rule(e).IPv4Prefix
		t.trie.insert(p, e)
		t.markBlocks(p, blockRules)
	}
	t.portRules = newBindingTable(c.portRules, func(k bindingKey) slot {
		t.markBindings(k.ipv4())
		return slot{entry: c.firstRule[k.domain] + Entry(k.index)}
	})
	nextBinding := c.bindingsInOrder()
	t.useBindings(newBindingTable(c.bindings, func(k bindingKey) slot { return c.bindingSlot(k, nextBinding()) }))
	t.collectBRAddresses()
	slices.Sort(t.lengths6)
	slices.Reverse(t.lengths6)
	t.markNested()
}

func (t *Table) useBindings(bindings bindingTable) {
	t.bindings, t.boundSpans = bindings, sync.OnceValue(bindings.spans)
}

// collectBRAddresses leaves out the classes whose last binding has been removed.
func (t *Table) collectBRAddresses() {
	var found []addr.V6
	for e, o := range t.origins {
		emptied := Entry(e) >= t.firstClass() && t.classSizes[Entry(e)-t.firstClass()] == 0
		if o.BRAddress.Is6() && t.domains[o.Domain].Mode != MapT && !emptied {
			found = append(found, addr.From6(o.BRAddress))
		}
	}
	slices.SortFunc(found, addr.V6.Compare)
	t.brAddresses = slices.Clone(slices.Compact(found))
}

func (t *Table) firstClass() Entry { return Entry(len(t.origins) - len(t.classSizes)) }

// countInClass adds step to the size of a class, and returns its entry, which it makes if need be.
func (t *Table) countInClass(class bindingClass, ports PortSet, step int) Entry {
	e, known := t.classes[class]
	if !known {
		e = t.addEntry(portFormula(ports), Origin{int(class.domain), NoRule, class.br.Addr()})
		t.classes[class], t.classSizes = e, append(t.classSizes, 0)
	}
	t.classSizes[e-t.firstClass()] += step
	return e
}

func (t *Table) markBlocks(p netip.Prefix, holds uint8) {
	first := int(addr.From4(p.Addr()) >> 16)
	for block := range 1 << max(16-p.Bits(), 0) {
		t.blocks[first+block] |= holds
	}
}

func (t *Table) markBindings(a addr.V4) {
	t.blocks[a>>16] |= blockBindings
	t.trie.markBindings(a)
}

// bindingsInOrder returns a function that yields the Binding of each sorted key in turn. Those
// are scattered in memory, so it copies a batch at a time, which lets the cache misses
// overlap.
func (c *compiler) bindingsInOrder() func() *Binding {
	var batch [256]Binding
	next := 0
	return func() *Binding {
		if next%len(batch) == 0 {
			for i, k := range c.bindings[next:min(next+len(batch), len(c.bindings))] {
				batch[i] = c.domains[k.domain].Bindings[k.index]
			}
		}
		next++
		return &batch[(next-1)%len(batch)]
	}
}

func (c *compiler) bindingSlot(k bindingKey, b *Binding) slot {
	t, d := c.table, &c.domains[k.domain]
	t.markBindings(k.ipv4())
	class := bindingClass{addr.From6(d.bindingBR(b)), k.domain, k.length()}
	return slot{ipv6: addr.Read6(b.IPv6[:]), entry: t.countInClass(class, k.ports(), 1)}
}
