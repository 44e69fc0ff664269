package brctl

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mapbr/addr"
	"mapbr/internal/softwire/census"
	"mapbr/rules"
)

// A domainSummary says whom a domain really serves.
type domainSummary struct {
	Name        string  `json:"name"`
	Mode        string  `json:"mode"`
	Rules       int     `json:"rules"`
	Bindings    int     `json:"bindings"`
	Subscribers uint64  `json:"subscribers"`
	Shares      []share `json:"shares"` // fewest ports first
	MTU         int     `json:"mtu"`
	TunnelMTU   int     `json:"tunnel_mtu"`
}

// A share is the subscribers who have the same number of ports on an address, and IPv6
// prefixes of the same length.
type share struct {
	shareSize
	Subscribers uint64 `json:"subscribers"`
}

type shareSize struct {
	Ports        int `json:"ports_per_subscriber"`
	PrefixLength int `json:"prefix_length"` // 128 for a binding; 0 for a SAM branch, which may have several prefixes
}

func (s shareSize) compare(other shareSize) int {
	return cmp.Or(cmp.Compare(s.Ports, other.Ports), cmp.Compare(s.PrefixLength, other.PrefixLength))
}

func summarise(table *rules.Table) []domainSummary {
	domains, served := table.Domains(), countServed(table)
	summaries := make([]domainSummary, len(domains))
	for i := range domains {
		d := &domains[i]
		s := domainSummary{Name: d.Name, Mode: d.Mode.String(), Rules: len(d.Rules), Bindings: table.BindingCount(i), Shares: []share{}}
		s.MTU, s.TunnelMTU = d.MTUs()
		for _, size := range slices.SortedFunc(maps.Keys(served[d]), shareSize.compare) {
			s.Shares = append(s.Shares, share{size, served[d][size]})
			s.Subscribers += served[d][size]
		}
		summaries[i] = s
	}
	return summaries
}

// countServed counts each domain's subscribers by the size of their shares.
func countServed(table *rules.Table) map[*rules.Domain]map[shareSize]uint64 {
	domains := table.Domains()
	served := make(map[*rules.Domain]map[shareSize]uint64, len(domains))
	for i := range domains {
		d := &domains[i]
		served[d] = map[shareSize]uint64{}
		if d.Zone != nil {
			for ports, branches := range d.Zone.Census() {
				served[d][shareSize{Ports: ports}] = branches
			}
		}
	}
	c := census.New(table)
	for s := range table.Bindings() {
		c.AddBinding(rules.Ref{}, s.IPv4.Addr(), s.Ports)
		if !table.IsBR(addr.From6(s.IPv6Address)) {
			served[s.Domain][shareSize{s.Ports.Size(), s.IPv6Prefix.Bits()}]++
		}
	}
	for _, r := range c.Rules {
		served[r.Domain][shareSize{r.PortSet(r.Domain.Mode).Size(), r.PrefixLength()}] += r.Served()
	}
	return served
}

// column lists the distinct values that the shares have, in ascending order and without 0.
func (d domainSummary) column(format string, value func(share) int) string {
	var values []int
	for _, s := range d.Shares {
		if v := value(s); v != 0 {
			values = append(values, v)
		}
	}
	slices.Sort(values)
	var cells []string
	for _, v := range slices.Compact(values) {
		cells = append(cells, fmt.Sprintf(format, v))
	}
	return cmp.Or(strings.Join(cells, ", "), "-")
}

// prefixHint says how to get a usual prefix length, if a rule gives an odd one. That is more
// often a slip in ipv6_prefix than a choice.
func prefixHint(domains []rules.Domain) string {
	const nibble, usual, lan = 4, 56, 64
	for _, d := range domains {
		for _, r := range d.Rules {
			if length := r.IPv6Prefix.Bits() + int(r.EALength); length%nibble != 0 && length < lan && d.Mode != rules.FourRD {
				return fmt.Sprintf("The rule %v gives each subscriber a /%d. For a /%d, its ipv6_prefix must be a /%d.",
					r.IPv6Prefix, length, usual, usual-r.EALength)
			}
		}
	}
	return ""
}
