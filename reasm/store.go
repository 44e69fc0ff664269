package reasm

import (
	"bytes"

	"mapbr/internal/worker/resident"
)

// An index stands in for a pointer to a cell or a datagram, so that the garbage
// collector has nothing to scan.
type index uint32

const none index = 0

const cellSize = 512

// A cell holds part of a fragment. The header of a first fragment comes before its data.
type cell struct {
	next   index
	offset int32 // in the payload; the header lies before 0
	length uint16

	// These fields are set in the first cell of a fragment, which is the
	// fragment's node in the tree of its datagram.
	end      uint16
	children [2]index
	more     bool

	data [cellSize]byte
}

// start returns where the data of a node's fragment starts.
func (c *cell) start() int32 { return max(c.offset, 0) }

// pieces are the cells of one datagram, listed in the order of their arrival. The
// first has the same index as the datagram.
//
// The datagram's fragments also form a digital search tree, with that cell as its root: at
// depth n, bit n of the offset chooses the child. So no search takes more steps than an
// offset has bits, however many fragments there are and in whatever order they come.
type pieces struct {
	last             index
	cells, fragments uint16
}

const topOffsetBit = 15

// A store hands out cells. It reuses the cell that was freed last, which may still be in the cache.
type store struct {
	cells []cell
	free  index
	spare int
}

func newStore(cells int) store {
	s := store{cells: resident.Make[cell](cells + 1), free: 1, spare: cells}
	for i := 1; i < cells; i++ {
		s.cells[i].next = index(i + 1)
	}
	return s
}

func cellsFor(f *Fragment) int {
	return int(uint(f.keptLen()+f.dataLen()+cellSize-1) / cellSize)
}

// put copies a fragment to the first free cells, which must be enough. They stay linked as they were.
func (s *store) put(f *Fragment, ip []byte) (last index, cells uint16) {
	last = s.free
	c := &s.cells[last]
	c.end, c.more, c.children = uint16(f.end), f.more, [2]index{}
	header, data := ip[:f.keptLen()], f.data(ip)
	offset := f.start - len(header)
	if len(header)+len(data) == len(ip) { // No fragment header lies between them, so one copy takes both.
		header, data = nil, ip
	}
	for ; ; offset += cellSize {
		c.offset, c.length = int32(offset), uint16(min(len(header)+len(data), cellSize))
		room := c.data[:]
		if len(header) > 0 {
			n := copy(room, header)
			header, room = header[n:], room[n:]
		}
		data = data[copy(room, data):]
		if cells++; len(data) == 0 {
			s.free, s.spare = c.next, s.spare-int(cells)
			return last, cells
		}
		last = c.next
		c = &s.cells[last]
	}
}

// add is put for a datagram that has other fragments.
func (s *store) add(first index, p *pieces, f *Fragment, ip []byte) {
	link := &first
	for bit := topOffsetBit; *link != none; bit-- {
		link = &s.cells[*link].children[f.start>>bit&1]
	}
	*link, s.cells[p.last].next = s.free, s.free
	last, cells := s.put(f, ip)
	p.last, p.cells, p.fragments = last, p.cells+cells, p.fragments+1
}

func (s *store) release(first index, p *pieces) {
	s.cells[p.last].next, s.free = s.free, first
	s.spare += int(p.cells)
}

// overlapping returns a fragment of the datagram that shares a byte with f, or none.
func (s *store) overlapping(first index, f *Fragment) index {
	// If any fragment overlaps f, then the last one that starts before f's end does.
	// That fragment lies on the tree's path to f's last byte, or is the last
	// fragment of the nearest subtree to the left of that path.
	var found, left index
	start, last := int32(-1), int32(f.end-1)
	consider := func(i index) {
		if offset := s.cells[i].start(); offset > start && offset <= last {
			found, start = i, offset
		}
	}
	for i, bit := first, topOffsetBit; i != none; bit-- {
		consider(i)
		children, way := &s.cells[i].children, last>>bit&1
		if way == 1 && children[0] != none {
			left = children[0]
		}
		i = children[way]
	}
	for left != none {
		consider(left)
		children := &s.cells[left].children
		if left = children[1]; left == none {
			left = children[0]
		}
	}
	if found == none || int(s.cells[found].end) <= f.start {
		return none
	}
	return found
}

// equal reports whether the fragment at i is f, apart from its header.
func (s *store) equal(i index, f *Fragment, ip []byte) bool {
	if c := &s.cells[i]; int(c.start()) != f.start || int(c.end) != f.end || c.more != f.more {
		return false
	}
	for rest := f.data(ip); len(rest) > 0; i = s.cells[i].next {
		c := &s.cells[i]
		data := c.data[min(c.start()-c.offset, int32(c.length)):c.length]
		if !bytes.Equal(data, rest[:len(data)]) {
			return false
		}
		rest = rest[len(data):]
	}
	return true
}

// copyOut writes each cell to its place in a datagram.
func (s *store) copyOut(first index, p *pieces, datagram []byte, headerLen int) {
	for i, left := first, p.cells; left > 0; left-- {
		c := &s.cells[i]
		copy(datagram[headerLen+int(c.offset):], c.data[:c.length])
		i = c.next
	}
}
