package rules

import (
	"math/bits"
	"slices"
)

// A PortSet is the ports of one subscriber. The zero value holds every port.
type PortSet struct {
	ID     uint16 // the PSID, right-aligned
	Length uint8  // of the PSID; 0 on an address that is not shared
	Offset uint8  // bits before the PSID
	FourRD bool   // a head of 1, 01, 001 or 0001 comes before the PSID instead
}

func newPortSet(mode Mode, offset uint8, id uint16, length uint8) PortSet {
	switch {
	case length == 0:
		return PortSet{}
	case mode == FourRD:
		return PortSet{ID: id, Length: length, FourRD: true}
	}
	return PortSet{ID: id, Length: length, Offset: offset}
}

// Contains reports whether the set holds the port.
func (s PortSet) Contains(port uint16) bool {
	return port >= s.lowestShared() && s.family().key(port)>>(16-s.Length) == s.ID
}

// Ranges returns the first and last port of each range, in ascending order.
func (s PortSet) Ranges() [][2]uint16 {
	var ranges [][2]uint16
	add := func(head uint16, headLen uint8) {
		rest := 16 - headLen - s.Length
		first := (head<<s.Length | s.ID) << rest
		ranges = append(ranges, [2]uint16{first, first | (1<<rest - 1)})
	}
	switch {
	case s.FourRD:
		for headLen := s.heads(); headLen > 0; headLen-- {
			add(1, headLen)
		}
	case s.Offset == 0:
		add(0, 0)
	default:
		for head := 1; head < 1<<s.Offset; head++ {
			add(uint16(head), s.Offset)
		}
	}
	return ranges
}

// Size returns the number of ports.
func (s PortSet) Size() int { return (1<<16 - int(s.lowestShared())) >> s.Length }

// heads returns how many of 4rd's four heads leave room for the ID.
func (s PortSet) heads() uint8 { return min(4, 16-s.Length) }

// lowestShared returns the port below which no set of this shape has any.
func (s PortSet) lowestShared() uint16 {
	if s.FourRD {
		return 1 << (16 - s.heads())
	}
	return 1 << (16 - s.Offset) // wraps to 0 for offset 0
}

// A family is a way of finding the PSID in a port: an offset, or 4rd's heads.
// Within a family each port set is one interval of keys.
type family uint8

const fourRDFamily family = 16

func (s PortSet) family() family {
	if s.FourRD {
		return fourRDFamily
	}
	return family(s.Offset)
}

// key returns the port shifted so that the PSID comes first.
func (f family) key(port uint16) uint16 {
	if f == fourRDFamily {
		f = family(bits.LeadingZeros16(port) + 1)
	}
	return uint16(uint32(port) << (f & 31))
}

func (f family) portSet(firstKey uint16, length uint8) PortSet {
	return PortSet{ID: firstKey >> (16 - length), Length: length, Offset: uint8(f % 16), FourRD: f == fourRDFamily}
}

func (s PortSet) firstKey() uint16 { return s.ID << (16 - s.Length) }

func (s PortSet) overlaps(other PortSet) bool {
	if s.family() == other.family() {
		return (s.firstKey()^other.firstKey())>>(16-min(s.Length, other.Length)) == 0
	}
	theirs := other.Ranges()
	for _, ours := range s.Ranges() {
		i, _ := slices.BinarySearchFunc(theirs, ours[0], func(r [2]uint16, port uint16) int { return int(r[1]) - int(port) })
		if i < len(theirs) && theirs[i][0] <= ours[1] {
			return true
		}
	}
	return false
}
