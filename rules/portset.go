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
	return port >= s.minPort() && s.format().key(port)>>(16-s.Length) == s.ID
}

// PSIDOf returns the PSID that has a port, among the sets that differ from s only in their ID.
// It returns false for a port that none of them has.
func (s PortSet) PSIDOf(port uint16) (uint16, bool) {
	return s.format().key(port) >> (16 - s.Length), port >= s.minPort()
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
func (s PortSet) Size() int { return (1<<16 - int(s.minPort())) >> s.Length }

// heads returns how many of 4rd's four port heads (1, 01, 001, 0001) leave room for the PSID.
func (s PortSet) heads() uint8 { return min(4, 16-s.Length) }

// minPort returns the end of the excluded ports: no PSID of this format and length has a lower
// port.
func (s PortSet) minPort() uint16 {
	if s.FourRD {
		return 1 << (16 - s.heads())
	}
	return 1 << (16 - s.Offset) // wraps to 0 for offset 0
}

// A portFormat says where the PSID lies in a port. It is the PSID offset, or fourRDFormat.
type portFormat uint8

const fourRDFormat portFormat = 16

func (s PortSet) format() portFormat {
	if s.FourRD {
		return fourRDFormat
	}
	return portFormat(s.Offset)
}

// key returns the port key: the port, shifted left until the PSID is at the top. The ports of
// one port set have consecutive keys.
func (f portFormat) key(port uint16) uint16 {
	if f == fourRDFormat {
		f = portFormat(bits.LeadingZeros16(port) + 1)
	}
	return uint16(uint32(port) << (f & 31))
}

func (f portFormat) portSet(firstKey uint16, length uint8) PortSet {
	return PortSet{ID: firstKey >> (16 - length), Length: length, Offset: uint8(f % 16), FourRD: f == fourRDFormat}
}

// firstKey returns the lowest port key of the set.
func (s PortSet) firstKey() uint16 { return s.ID << (16 - s.Length) }

func (s PortSet) overlaps(other PortSet) bool {
	if s.format() == other.format() {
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
