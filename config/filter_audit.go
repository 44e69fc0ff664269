package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/acl"
	"mapbr/internal/format/textfile"
	"mapbr/internal/softwire/census"
	"mapbr/rules"
)

// auditFilters warns of each filter that can never match. It needs a file without errors.
func (a *audit) auditFilters() {
	if len(a.Filters) == 0 {
		return
	}
	shadows := acl.Compile(a.Filters, a.Table).Shadows()
	domains := make([]*rules.Domain, len(a.domains))
	for i, d := range a.domains {
		domains[i] = &d.Domain
	}
	shares := a.census.Shares(domains)
	for i := range a.Filters {
		f := &a.Filters[i]
		key, why := whyNoPacket(f)
		if why == "" {
			key, why = a.whyNoSubscriber(i, shares)
		}
		if why == "" {
			why = a.describeShadows(shadows[i])
		}
		if why != "" {
			a.warnOfFilter(i, key, "%s can never match: %s", textfile.Quote(f.Name), why)
		}
	}
}

func (a *audit) warnOfFilter(i int, key, format string, args ...any) {
	if a.warnings++; a.warnings <= maxAuditWarnings {
		a.filters[i].Warnf(key, format, args...)
	}
}

// whyNoPacket says why no packet could match a filter on any relay, and which key is at fault.
func whyNoPacket(f *filter.Filter) (key, why string) {
	for _, list := range []struct {
		key   string
		empty bool
	}{
		{"direction", isEmpty(f.Direction)}, {"protocol", isEmpty(f.Protocol)}, {"remote", isEmpty(f.Remote)},
		{"remote_port", isEmpty(f.RemotePort)}, {"subscriber", isEmpty(f.Subscriber)}, {"subscriber_port", isEmpty(f.SubscriberPort)},
	} {
		if list.empty {
			return list.key, "this list is empty; fill it, or remove the key to match everything"
		}
	}
	if (f.RemotePort != nil || f.SubscriberPort != nil) && f.Protocol != nil && !slices.ContainsFunc(f.Protocol, acl.HasPorts) {
		return "protocol", "it names ports, which only TCP, UDP, UDP-Lite, SCTP and DCCP have; remove the ports, or name one of those"
	}
	if f.Remote != nil && !slices.ContainsFunc(f.Remote, mayBeRouted) {
		return "remote", "the relay drops packets from and to these addresses before any filter; remove it"
	}
	return "", ""
}

func isEmpty[T any](list []T) bool { return list != nil && len(list) == 0 }

func mayBeRouted(p netip.Prefix) bool {
	first := addr.From4(p.Addr())
	last := first | addr.V4(^uint32(0)>>p.Bits())
	return first.Routable() || last.Routable() || first == 0 && p.Bits() < 8 // Those from 0/8 on may also end in 127/8 or 255/8.
}

// whyNoSubscriber says why a filter matches none of the file's subscribers. If only some
// items of its list name nobody, it warns of those.
func (a *audit) whyNoSubscriber(i int, shares *census.Shares) (key, why string) {
	f, ports := &a.Filters[i], [][2]uint16{{0, 65535}}
	if f.SubscriberPort != nil {
		ports = nil
		for _, r := range f.SubscriberPort {
			ports = append(ports, [2]uint16{r.First, r.Last})
		}
	}
	const noPorts = "no subscriber that it is for has any of these ports; brctl lookup shows a subscriber's ports, and a server's port is remote_port"
	if f.Subscriber == nil {
		if f.SubscriberPort != nil && !shares.AnyHas(ports) {
			return "subscriber_port", noPorts
		}
		return "", ""
	}
	var nobody []string
	hasPorts := false
	for _, s := range f.Subscriber {
		found := false
		for _, p := range acl.Resolve(s, a.Table) {
			anybody, has := shares.In(p, ports)
			found, hasPorts = found || anybody, hasPorts || has
		}
		if !found {
			nobody = append(nobody, s.String())
		}
	}
	why = fmt.Sprintf("no rule or binding of this file covers %s; check it with brctl lookup", firstFew(nobody))
	switch {
	case len(nobody) == len(f.Subscriber):
		return "subscriber", why
	case !hasPorts:
		return "subscriber_port", noPorts
	case len(nobody) > 0:
		a.warnOfFilter(i, "subscriber", "%s", why)
	}
	return "", ""
}

func (a *audit) describeShadows(shadows []int) string {
	var names []string
	for _, i := range shadows {
		names = append(names, fmt.Sprintf("%s (line %d)", textfile.Quote(a.Filters[i].Name), a.filters[i].Place("").Line))
	}
	if names == nil {
		return ""
	}
	return fmt.Sprintf("all of its packets are decided earlier, by %s; move it up, or remove it", firstFew(names))
}

func firstFew(names []string) string {
	const most = 3
	if len(names) > most {
		return fmt.Sprintf("%s and %s more", strings.Join(names[:most], ", "), textfile.Count(len(names)-most))
	}
	return strings.Join(names, ", ")
}
