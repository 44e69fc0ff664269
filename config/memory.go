package config

import (
	"net/netip"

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
	if err != nil {
		l.file.Report.Errorf(textfile.Place{File: l.Path}, "", "the configuration %v", err)
	}
	return err == nil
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
