package packet

import (
	"math/bits"

	"mapbr/addr"
)

// A Sum is a running one's complement sum (RFC 1071).
type Sum uint64

// Add adds a value of any width up to 64 bits.
func (s Sum) Add(v uint64) Sum {
	sum, carry := bits.Add64(uint64(s), v, 0)
	return Sum(sum + carry)
}

// Sub subtracts a value.
func (s Sum) Sub(v uint64) Sum { return s.Add(^v) }

// Add6 adds an IPv6 address.
func (s Sum) Add6(a addr.V6) Sum { return s.Add(a.Hi).Add(a.Lo) }

// AddBytes adds b, which must start on an even offset of the summed data.
func (s Sum) AddBytes(b []byte) Sum {
	if len(b) >= longRun {
		s, b = s.Add(sumRuns(b)), b[len(b)&^(longRun-1):]
	}
	for ; len(b) >= 8; b = b[8:] {
		s = s.Add(be.Uint64(b))
	}
	if len(b) >= 4 {
		s, b = s.Add(uint64(be.Uint32(b))), b[4:]
	}
	var tail uint64
	for i, c := range b {
		tail |= uint64(c) << (56 - 8*i)
	}
	return s.Add(tail)
}

const longRun = 64

// sumRuns sums as much of b as fills whole runs. It adds the words as they lie in memory, and swaps
// the result, which comes to the same (RFC 1071 2).
func sumRuns(b []byte) uint64 {
	var sum, carry uint64
	for ; len(b) >= longRun; b = b[longRun:] {
		sum, carry = bits.Add64(sum, le.Uint64(b), 0)
		sum, carry = bits.Add64(sum, le.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[24:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[32:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[40:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[48:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[56:]), carry)
		sum, carry = bits.Add64(sum, 0, carry)
		sum += carry
	}
	return bits.ReverseBytes64(sum)
}

// Fold reduces the sum to 16 bits. Data with a right checksum folds to 0xffff.
func (s Sum) Fold() uint16 {
	half := uint32((uint64(s) + bits.RotateLeft64(uint64(s), 32)) >> 32)
	return uint16((half + bits.RotateLeft32(half, 16)) >> 16)
}

// Checksum returns the value of a checksum field that was summed as zero.
func (s Sum) Checksum() uint16 { return ^s.Fold() }

// Adjust updates a checksum for a change in its data (RFC 1624). before and after
// are the sums of the old and the new bytes.
func Adjust(checksum uint16, before, after Sum) uint16 {
	return Sum(^checksum).Sub(uint64(before)).Add(uint64(after)).Checksum()
}

// Pseudo4 sums the IPv4 pseudo-header.
func Pseudo4(src, dst addr.V4, proto uint8, length int) Sum {
	return Sum(src) + Sum(dst) + Sum(proto) + Sum(length)
}

// Pseudo6 sums the IPv6 pseudo-header.
func Pseudo6(src, dst addr.V6, proto uint8, length int) Sum {
	return (Sum(proto) + Sum(length)).Add6(src).Add6(dst)
}
