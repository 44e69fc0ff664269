package packet

import (
	"unsafe"

	"mapbr/internal/worker/detach"
)

// NoPort as a frame's Port means that the frame is not sent.
const NoPort = 0xff

// A Frame describes one Ethernet frame, which has Headroom bytes before it. It is
// laid out as the first cache line of DPDK's mbuf, so that a worker copies nothing
// to or from those; internal/worker/dpdk does not compile if they differ.
type Frame struct {
	mem   unsafe.Pointer
	_     [8]byte
	start uint16
	_     [18]byte

	total  uint32 // differs from length only in a frame that is Oversize
	length uint16
	// Port is where a processed frame leaves.
	Port uint8
	// Tag comes back from the I/O layer if the frame could not be sent.
	Tag uint8

	_    [10]byte
	size uint16
	_    [8]byte
}

// Where C and assembly find the fields of a Frame.
const (
	FrameMem    = unsafe.Offsetof(Frame{}.mem)
	FrameStart  = unsafe.Offsetof(Frame{}.start)
	FrameTotal  = unsafe.Offsetof(Frame{}.total)
	FrameLength = unsafe.Offsetof(Frame{}.length)
	FrameSize   = unsafe.Offsetof(Frame{}.size)
)

// NewFrame describes a copy of data, in a buffer for frames of up to size bytes.
// If data is longer, the frame is Oversize.
func NewFrame(data []byte, size int) *Frame {
	mem := make([]byte, Headroom+size)
	f := &Frame{mem: unsafe.Pointer(&mem[0]), start: Headroom, total: uint32(len(data)), size: uint16(len(mem)), Port: NoPort}
	if n := copy(mem[Headroom:], data); n == len(data) {
		f.length = uint16(n)
	}
	return f
}

// Oversize reports a frame that was too long for its buffer, and was left empty.
func (f *Frame) Oversize() bool { return f.total != uint32(f.length) }

// Len returns the length of the frame.
func (f *Frame) Len() int { return int(f.length) }

// Bytes returns the frame.
func (f *Frame) Bytes() []byte { return unsafe.Slice((*byte)(f.At(0)), f.length) }

// At points offset bytes into the frame, or before it if negative. It checks
// no bounds, so the caller must check Len before it relies on the bytes.
func (f *Frame) At(offset int) unsafe.Pointer { return unsafe.Add(f.mem, int(f.start)+offset) }

// Move shifts the start of the frame by offset bytes, and sets its length.
func (f *Frame) Move(offset, length int) {
	f.start += uint16(offset)
	f.total, f.length = uint32(length), uint16(length)
}

// Buffer returns the frame with the room around it.
func (f *Frame) Buffer() Buffer {
	return Wrap(unsafe.Slice((*byte)(f.mem), f.size), int(f.start), int(f.start)+int(f.length))
}

// SetFrame is *b = f.Buffer() for a worker. It spares the stall of copying a value that was just written.
func (b *Buffer) SetFrame(f *Frame) {
	detach.Store(&b.mem, unsafe.Slice((*byte)(f.mem), f.size))
	b.start, b.end = int(f.start), int(f.start)+int(f.length)
}

// Adopt sets the start and length of the frame to those of b, which must come from Buffer.
func (f *Frame) Adopt(b *Buffer) { f.Move(b.start-int(f.start), b.Len()) }

// Departures count the frames of a burst that leave by one port. In most bursts
// that is all of them, and the I/O layer then need not look at each frame again.
type Departures struct {
	Frames, Bytes int // of those that leave by Port
	Port          uint8
}

// Add counts frames if they leave by the same port as the first that were counted.
func (d *Departures) Add(port uint8, frames, bytes int) {
	if d.Frames == 0 {
		d.Port = port
	}
	if port == d.Port && port != NoPort {
		d.Frames += frames
		d.Bytes += bytes
	}
}
