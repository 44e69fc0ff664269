package config

import (
	"fmt"
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/internal/format/textfile"
	"mapbr/rules"
)

// These are the bytes that a load takes at its peak, garbage included.
const (
	memoryPerTOMLByte = 64
	// A binding is read, sorted and put in the table, where it takes 24 to 64 bytes.
	memoryPerBinding = 144
	// A rule also has counters, and is compared with the running ones.
	memoryPerRule = 1536
	// A node of the rules' trie has 1 KiB, and is copied as the trie grows.
	memoryPerTrieNode = 4096
	// A route is listed, compared with the installed ones, and held by Linux, which charges it to the cgroup.
	memoryPerRoute = 384
)

// reserve adds to the memory that the load needs, and asks whether there is that much.
func (l *loader) reserve(bytes int64) error {
	l.memory += bytes
	return l.options.checkMemory(l.memory)
}

func (o *Options) checkMemory(bytes int64) error {
	if o.CheckMemory == nil {
		return nil
	}
	return o.CheckMemory(bytes)
}

func (o *Options) checkTOMLMemory(path string, size int64) error {
	if err := o.checkMemory(memoryPerTOMLByte * size); err != nil {
		return exportError(textfile.Problems{textfile.Place{File: path}.Problem("", "the configuration %v", err)})
	}
	return nil
}

// tableFits reports whether to build the table of the domains.
func (l *loader) tableFits(domains []rules.Domain) bool {
	if l.gaveUp || l.options.CheckMemory == nil {
		return !l.gaveUp
	}
	err := l.reserve(memoryPerTrieNode * trieNodes(domains))
	if err == nil && l.keepsRoutes() {
		routes := routeCount(domains)
		if err = l.reserve(memoryPerRoute * int64(routes)); err != nil {
			err = fmt.Errorf("has up to %s, and %w", textfile.Plural(routes, "route"), err)
		}
	}
	if err != nil {
		l.file.Report.Errorf(textfile.Place{File: l.Path}, "", "the configuration %v", err)
	}
	return err == nil
}

// keepsRoutes reports whether the relay gives Linux a route for each of its prefixes.
func (c *Config) keepsRoutes() bool {
	hasGateway := func(s *Side) bool { return s != nil && s.Gateway.IsValid() }
	return c.Anycast.TableGiven || slices.ContainsFunc(c.Ports, func(p Port) bool { return hasGateway(p.IPv4) || hasGateway(p.IPv6) })
}

// routeCount returns at least the number of the domains' IPv4 routes, without making them.
func routeCount(domains []rules.Domain) (routes int) {
	bound := map[addr.V4]uint64{} // a bit for each address of a /26
	for i := range domains {
		routes += len(domains[i].Rules)
		for j := range domains[i].Bindings {
			a := addr.From4(netip.AddrFrom4(domains[i].Bindings[j].IPv4))
			bound[a/64] |= 1 << (a % 64)
		}
	}
	for _, addresses := range bound {
		routes += prefixCount(addresses, 64)
	}
	return routes
}

// prefixCount returns how many prefixes cover exactly the addresses of a bitmap of that size.
func prefixCount(addresses uint64, size int) int {
	switch half := size / 2; addresses {
	case 0:
		return 0
	case 1<<size - 1:
		return 1
	default:
		return prefixCount(addresses>>half, half) + prefixCount(addresses&(1<<half-1), half)
	}
}

// trieNodes counts the /16 and /24 prefixes that the rules divide.
func trieNodes(domains []rules.Domain) int64 {
	divided := map[netip.Prefix]bool{}
	for i := range domains {
		for j := range domains[i].Rules {
			rule := &domains[i].Rules[j]
			for bits := 16; bits < rule.IPv4Prefix.Bits() && rule.PSIDLength == 0; bits += 8 {
				divided[netip.PrefixFrom(rule.IPv4Prefix.Addr(), bits).Masked()] = true
			}
		}
	}
	return int64(len(divided))
}
