//nolint:unused // only the assembly uses these constants
package dataplane

import (
	"unsafe"

	"mapbr/internal/lanes"
	"mapbr/internal/packet"
	"mapbr/rules"
)

// checkWide returns the frames below end that classify would send this way, and
// fills in their queries and words.
//
//go:noescape
func checkWide(words *headerWords, way *wideWay, frames *packet.Frame, queries *rules.Batch, end int, generalFlags uint8) lanes.Set

// admitWide returns the lanes of the set that pass the checks which need the
// lookup, and completes their words.
//
//go:noescape
func admitWide(words *headerWords, way *wideWay, set lanes.Set, end int, queries *rules.Batch, tables *wideTables) lanes.Set

// rewriteWide gives the frames of the set their new headers, and counts them for their entries.
//
//go:noescape
func rewriteWide(words *headerWords, way *wideWay, set lanes.Set, end int, frames *packet.Frame)

// Where the assembly finds the fields of a rules.Batch.
const (
	queryHi    = unsafe.Offsetof(rules.Batch{}.Hi)
	queryLo    = unsafe.Offsetof(rules.Batch{}.Lo)
	queryIPv4  = unsafe.Offsetof(rules.Batch{}.IPv4)
	queryPort  = unsafe.Offsetof(rules.Batch{}.Port)
	queryEntry = unsafe.Offsetof(rules.Batch{}.Entry)
)

// A shuffle moves the bytes within each word of a vector.
type shuffle [8]uint64

// pick returns the shuffle that makes a number of the given bytes, highest first.
func pick(bytes ...uint64) (s shuffle) {
	const none, secondWord = 0x8080808080808080, 0x0808080808080808
	for i := range s {
		s[i] = none
		for _, b := range bytes {
			s[i] = s[i]<<8 | b
		}
		s[i] += uint64(i%2) * secondWord
	}
	return s
}

// wideOperands are the assembly's constants. Masks and values apply to the word
// that headerWords names, in which the first byte of the packet is the lowest.
type wideOperands struct {
	evenWords, oddWords                   [8]uint64
	swap, low32BE, high32BE               shuffle
	firstBE, secondBE, thirdBE, lastBE    shuffle // of the word's 16-bit fields
	frameStart, frameLength, protocolByte shuffle

	frameKept                    uint64
	versionMask, version4        uint64 // first
	ect1, ecnMask, tosMask       uint64
	fragmentMask, ttlAbove1      uint64 // second
	oneHop, checksumWraps, carry uint64
	nextHeaderMask, nextIsIPv4   uint64
	tcp, udp, leastTCP, leastUDP uint64
	low16, low32, one, sign      uint64
	inverse, inexact             uint64
	golden, tunnelFixed          uint64
	trafficSize                  uint64
}

var operands = wideOperands{
	evenWords: [8]uint64{0, 2, 4, 6, 8, 10, 12, 14}, oddWords: [8]uint64{1, 3, 5, 7, 9, 11, 13, 15},
	swap: pick(0, 1, 2, 3, 4, 5, 6, 7), low32BE: pick(0, 1, 2, 3), high32BE: pick(4, 5, 6, 7),
	firstBE: pick(0, 1), secondBE: pick(2, 3), thirdBE: pick(4, 5), lastBE: pick(6, 7),
	frameStart: pick(1, 0), frameLength: pick(3, 2), protocolByte: pick(5),

	frameKept:   0x0000_ffff_0000_ffff,
	versionMask: 0xff << 32, version4: (4<<4 | packet.IPv4Len/4) << 32,
	ect1: packet.ECT1 << 40, ecnMask: packet.ECNMask << 40, tosMask: 0xff << 40,
	fragmentMask: 0xff3f << 16, ttlAbove1: 0xfe << 32,
	oneHop: 1<<48 - 1<<32, checksumWraps: 0xfffe << 48, carry: 1 << 48,
	nextHeaderMask: 0xff << 16, nextIsIPv4: packet.ProtoIPv4 << 16,
	tcp: packet.ProtoTCP, udp: packet.ProtoUDP, leastTCP: packet.IPv4Len + packet.TCPLen, leastUDP: packet.IPv4Len + packet.UDPLen,
	low16: 1<<16 - 1, low32: 1<<32 - 1, one: 1, sign: 1 << 63,
	// Times the inverse of 0xffff, a multiple becomes its quotient, and any other sum a huge number.
	inverse: 0xfffe_fffe_fffe_ffff, inexact: 1<<64 - 1<<32,
	golden: packet.FlowMixer, tunnelFixed: 6<<60 | packet.ProtoIPv4<<8 | packet.DefaultTTL,
	trafficSize: uint64(unsafe.Sizeof(Traffic{})),
}
