package packet

import "unsafe"

// NoPort as a frame's Port means that the frame is not sent.
const NoPort = 0xff

// A Frame describes one Ethernet frame of a burst. The I/O layer fills these in
// C, so the layout is fixed; it leaves Headroom bytes before each frame.
type Frame struct {
	mem           unsafe.Pointer
	start, length uint16
	size          uint16

	// Port is where the frame arrived and, once processed, where it leaves.
	Port uint8
	// Tag comes back from the I/O layer if the frame could not be sent. On a
	// received frame, non-zero marks one too long for its buffer, left empty.
	Tag uint8
}

// NewFrame describes a copy of data, in a buffer for frames of up to size bytes.
func NewFrame(data []byte, size int, port uint8) Frame {
	mem := make([]byte, Headroom+size)
	n := copy(mem[Headroom:], data)
	return Frame{mem: unsafe.Pointer(&mem[0]), start: Headroom, length: uint16(n), size: uint16(len(mem)), Port: port}
}

// Len returns the length of the frame.
func (f *Frame) Len() int { return int(f.length) }

// Bytes returns the frame.
func (f *Frame) Bytes() []byte { return unsafe.Slice((*byte)(f.At(0)), f.length) }

// At points offset bytes into the frame, or before it if negative. It checks
// nothing: it is for views of fixed size, taken after one look at Len.
func (f *Frame) At(offset int) unsafe.Pointer { return unsafe.Add(f.mem, int(f.start)+offset) }

// Move shifts the start of the frame by offset bytes, and sets its length.
func (f *Frame) Move(offset, length int) {
	f.start += uint16(offset)
	f.length = uint16(length)
}

// Buffer returns the frame with the room around it.
func (f *Frame) Buffer() Buffer {
	return Wrap(unsafe.Slice((*byte)(f.mem), f.size), int(f.start), int(f.start)+int(f.length))
}

// Adopt makes the frame what b, which came from Buffer, now holds.
func (f *Frame) Adopt(b *Buffer) { f.start, f.length = uint16(b.start), uint16(b.Len()) }
