package acl

import (
	"mapbr/addr"
	"mapbr/filter"
	"mapbr/rules"
)

const (
	// A row is held twice while its table is built, is copied as the table grows, and is compiled for the audit too.
	copiesOfARow = 6
	// A prefix has slots in its trie, and a place in the lists that the trie is built from.
	memoryPerPrefix = 256
)

// Memory estimates the bytes that it takes to check the filters and put them in force.
// Rows grow in both number and length with the filters, so a file's size does not tell.
func Memory(filters []filter.Filter, table *rules.Table) int64 {
	c := newCompiler(filters)
	remotes, subscribers, ces := c.prefixes(&source{table: table})
	ranges := 0
	for i := range filters {
		ranges += len(filters[i].RemotePort) + len(filters[i].SubscriberPort)
	}
	rows := countRows(remotes) + countRows(subscribers) + countRows(ces) + min(2*ranges, 2<<16)
	return int64(rows)*int64(8*c.words)*copiesOfARow + int64(len(remotes)+len(subscribers)+len(ces))*memoryPerPrefix
}

// countRows returns at least the number of rows that prefixes add to a trie, without making any.
func countRows(prefixes []prefix) int {
	type holder struct {
		prefix
		row row
	}
	sortPrefixes(prefixes)
	holders, unions := []holder{{}}, map[union]row{} // The first holds every prefix.
	for _, p := range prefixes {
		outer := holders[len(holders)-1]
		for ; p.key.And(addr.Mask(outer.length)) != outer.key; outer = holders[len(holders)-1] {
			holders = holders[:len(holders)-1]
		}
		u := union{outer.row, p.bit}
		if unions[u] == 0 {
			unions[u] = row(len(unions) + 1)
		}
		holders = append(holders, holder{p, unions[u]})
	}
	return len(unions)
}
