package acl

import (
	"cmp"
	"slices"

	"mapbr/filter"
	"mapbr/packet"
)

// This file has the fields that are small enough to index an array: protocols and ports.

// A protocolField finds the row of a direction and a protocol.
type protocolField struct {
	rowTable
	rows [2][256]uint16
}

func (f *protocolField) find(d filter.Direction, protocol uint8) row {
	return row(f.rows[d&1][protocol])
}

// build leaves the filters that name ports out of the rows of protocols that have none.
func (f *protocolField) build(c *compiler) {
	b := newRowBuilder(&f.rowTable, c.words)
	for d := range f.rows {
		for protocol := range f.rows[d] {
			f.rows[d][protocol] = uint16(b.use(c.vectorOf(func(x *filter.Filter) bool {
				return accepts(x.Direction, filter.Direction(d)) && accepts(x.Protocol, uint8(protocol)) &&
					(!namesPorts(x) || HasPorts(uint8(protocol)))
			})))
		}
	}
}

func accepts[T comparable](list []T, item T) bool { return list == nil || slices.Contains(list, item) }

// HasPorts reports whether a protocol's header starts with two ports.
func HasPorts(protocol uint8) bool {
	switch protocol {
	case packet.ProtoTCP, packet.ProtoUDP, packet.ProtoUDPLite, packet.ProtoSCTP, packet.ProtoDCCP:
		return true
	}
	return false
}

// A portField finds the row of a port.
type portField struct {
	rowTable
	rows  *[1 << 16]uint16
	every row // has each filter that accepts any port at all
}

func (f *portField) find(port uint16) row { return row(f.rows[port]) }

// An edge is where a filter's range of ports starts, or where it has ended.
type edge struct{ port, bit, change int }

func (f *portField) build(c *compiler, rangesOf func(*filter.Filter) []filter.PortRange) {
	var edges []edge
	for i := range c.filters {
		for _, r := range rangesOf(&c.filters[i]) {
			edges = append(edges, edge{int(r.First), c.bitOf[i], +1}, edge{int(r.Last) + 1, c.bitOf[i], -1})
		}
	}
	slices.SortFunc(edges, func(a, b edge) int { return cmp.Compare(a.port, b.port) })

	b, v := newRowBuilder(&f.rowTable, c.words), c.vectorOf(func(x *filter.Filter) bool { return rangesOf(x) == nil })
	open := make([]int, 64*c.words) // by bit: how many of the filter's ranges hold the port
	f.rows = new([1 << 16]uint16)
	for port := 0; port < len(f.rows); {
		for ; len(edges) > 0 && edges[0].port == port; edges = edges[1:] {
			e := edges[0]
			if open[e.bit] += e.change; open[e.bit] > 0 {
				v.add(e.bit)
			} else {
				v.remove(e.bit)
			}
		}
		end := len(f.rows)
		if len(edges) > 0 {
			end = edges[0].port
		}
		for r := b.use(v); port < end; port++ {
			f.rows[port] = uint16(r)
		}
	}
	f.every = b.rowOf(c.vectorOf(func(x *filter.Filter) bool { return rangesOf(x) == nil || len(rangesOf(x)) > 0 }))
}
