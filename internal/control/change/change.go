// Package change compares two configurations: what differs, whether a running
// relay can take it, and how many subscribers it moves.
package change

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mapbr/config"
	"mapbr/rules"
)

// maxListed is how many changes of one kind a report lists. It only counts the rest.
const maxListed = 100

// A Report says how a configuration differs from the one before it.
type Report struct {
	Changes     []Change `json:"changes"`
	Unlisted    uint64   `json:"unlisted_changes"`
	Rules       Tally    `json:"rules"`
	Bindings    Tally    `json:"bindings"`
	Subscribers Moves    `json:"subscribers"`

	listed map[string]int // by kind
}

// The values of a Change's Action.
const (
	Added   = "added"
	Removed = "removed"
	Changed = "changed"
)

// A Change is one setting, filter, domain, rule or binding that differs.
type Change struct {
	Action string  `json:"action"`
	Kind   string  `json:"kind"`
	Domain string  `json:"domain,omitempty"`
	Name   string  `json:"name,omitempty"`   // a filter's name, a rule's IPv6 prefix, or a binding's IPv4 address and PSID
	Values []Value `json:"values,omitempty"` // the keys that differ, or the main keys of what was added or removed
}

// A Value is a key's value before and after a change. An unset value is empty.
type Value struct {
	Key  string `json:"key"`
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
}

// A Tally counts rules or bindings.
type Tally struct {
	Added   uint64 `json:"added"`
	Removed uint64 `json:"removed"`
	Changed uint64 `json:"changed"`
}

// Compare reports what a reload from before to after would do.
func Compare(before, after *config.Config) Report {
	r := Report{Changes: []Change{}, listed: map[string]int{}}
	for _, v := range liveSettings(before, after) {
		r.list("setting", func() Change { return Change{Action: Changed, Values: []Value{v}} })
	}
	r.compareFilters(before.Filters, after.Filters)
	r.compareDomains(before.Table.Domains(), after.Table.Domains())

	var diff subscriberDiff
	spans := differingSpans(before.Table, after.Table)
	r.compareBindings(before.Table, after.Table, before.Table.Bindings(), after.Table.Bindings(), spans, &diff)
	for _, s := range spans {
		s.addTo(&diff)
	}
	r.Subscribers = diff.moves()
	r.Subscribers.addBranches(before.Table, after.Table)
	return r
}

// CompareEdited is Compare for tables that differ only in the given bindings, which are in the
// order of Table.Bindings. It does not read the other bindings.
func CompareEdited(before, after *rules.Table, removed, added []rules.Subscriber) Report {
	r := Report{Changes: []Change{}, listed: map[string]int{}}
	var diff subscriberDiff
	r.compareBindings(before, after, slices.Values(removed), slices.Values(added), nil, &diff)
	r.Subscribers = diff.moves()
	return r
}

// list adds a change to the report. There may be millions, so it calls describe only for
// those that are listed.
func (r *Report) list(kind string, describe func() Change) {
	if r.listed[kind] == maxListed {
		r.Unlisted++
		return
	}
	r.listed[kind]++
	c := describe()
	c.Kind = kind
	r.Changes = append(r.Changes, c)
}

func (r *Report) compareDomains(before, after []rules.Domain) {
	match(before, after, func(d *rules.Domain) string { return d.Name }, func(was, is *rules.Domain) {
		var c Change
		switch {
		case was == nil:
			c, was = Change{Action: Added, Domain: is.Name, Values: []Value{{Key: "mode", To: is.Mode.String()}}}, new(rules.Domain)
		case is == nil:
			c, is = Change{Action: Removed, Domain: was.Name, Values: []Value{{Key: "mode", From: was.Mode.String()}}}, new(rules.Domain)
		default:
			c = Change{Action: Changed, Domain: is.Name, Values: append(differences("", *was, *is, "Rules", "Zone"), zoneDifferences(was.Zone, is.Zone)...)}
		}
		if len(c.Values) > 0 {
			r.list("domain", func() Change { return c })
		}
		r.compareRules(c.Domain, was.Rules, is.Rules)
	})
}

func (r *Report) compareRules(domain string, before, after []rules.Rule) {
	match(before, after, func(r *rules.Rule) netip.Prefix { return r.IPv6Prefix }, func(was, is *rules.Rule) {
		if was != nil && is != nil && *was == *is {
			return
		}
		action := r.Rules.count(was != nil, is != nil)
		r.list("rule", func() Change {
			if action == Changed {
				return Change{Action: action, Domain: domain, Name: is.IPv6Prefix.String(), Values: differences("", *was, *is)}
			}
			rule := either(was, is)
			return Change{Action: action, Domain: domain, Name: rule.IPv6Prefix.String(), Values: []Value{
				oneSided(action, "ipv4_prefix", rule.IPv4Prefix), oneSided(action, "ea_length", rule.EALength),
			}}
		})
	})
}

// count counts one rule or binding by the tables that have it, and returns its action.
func (t *Tally) count(was, is bool) string {
	switch {
	case !was:
		t.Added++
		return Added
	case !is:
		t.Removed++
		return Removed
	}
	t.Changed++
	return Changed
}

func oneSided(action, key string, value any) Value {
	if action == Added {
		return Value{Key: key, To: fmt.Sprint(value)}
	}
	return Value{Key: key, From: fmt.Sprint(value)}
}

func either[T any](a, b *T) *T {
	if a != nil {
		return a
	}
	return b
}

// match calls visit with each pair of items that have the same key. Where one list has no
// such item, that argument is nil.
func match[T any, K comparable](before, after []T, key func(*T) K, visit func(was, is *T)) {
	unmatched := make(map[K]*T, len(after))
	for i := range after {
		unmatched[key(&after[i])] = &after[i]
	}
	for i := range before {
		k := key(&before[i])
		visit(&before[i], unmatched[k])
		delete(unmatched, k)
	}
	for i := range after {
		if unmatched[key(&after[i])] != nil {
			visit(nil, &after[i])
		}
	}
}

// String returns the change as one line.
func (c Change) String() string {
	subject := c.Action + " " + c.Kind
	switch {
	case c.Name != "" && c.Domain == "":
		subject += fmt.Sprintf(" %q", c.Name)
	case c.Name != "":
		subject += fmt.Sprintf(" %s in %q", c.Name, c.Domain)
	case c.Domain != "":
		subject += fmt.Sprintf(" %q", c.Domain)
	}
	values := make([]string, len(c.Values))
	for i, v := range c.Values {
		if values[i] = v.String(); c.Action != Changed {
			values[i] = v.Key + " " + v.From + v.To
		}
	}
	return subject + ": " + strings.Join(values, ", ")
}
