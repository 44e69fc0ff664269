// Package lanes lets the fast path work on many packets at once. Each packet of a
// batch has a lane: one element of every array, one bit of every set, and one word
// of a vector register.
package lanes

import (
	"math/bits"

	"golang.org/x/sys/cpu"
)

const (
	// Count is the number of lanes in a batch. It is small enough that the packets stay in the L1
	// cache from one pass to the next.
	Count = 64
	// PerVector is the number of lanes that an AVX2 kernel takes in one step.
	PerVector = 8
)

// AVX2 reports whether the AVX2 kernels are in this build, and the CPU can run them.
// GODEBUG=cpu.avx2=off makes it false. Tests clear it too, to compare the kernels with the Go
// code.
var AVX2 = hasKernels && cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2

// A Vector is an operand of a kernel, with one word for each lane of a step.
type Vector [PerVector]uint32

// Fill returns the vector with the same word in every lane.
func Fill(word uint32) Vector { return Vector{word, word, word, word, word, word, word, word} }

// A Set has a bit for each lane.
type Set uint64

// Below returns the set of the first n lanes.
func Below(n int) Set { return 1<<uint(n) - 1 }

// Only returns the set that has only lane i.
func Only(i int) Set { return 1 << (i & (Count - 1)) }

// Has reports whether lane i is in the set.
func (s Set) Has(i int) bool { return s&Only(i) != 0 }

// First returns the lowest lane of a set that is not empty. The instruction BSF waits for the old value of its
// destination, which can chain the turns of a loop. With the extra bit it works on a copy, in place.
func (s Set) First() int { return bits.TrailingZeros64(uint64(s)|1<<(Count-1)) & (Count - 1) }

// Rest returns the set without its lowest lane.
func (s Set) Rest() Set { return s & (s - 1) }

// Len returns how many lanes the set has.
func (s Set) Len() int { return bits.OnesCount64(uint64(s)) }

// End returns one more than the highest lane, or 0 for an empty set.
func (s Set) End() int { return bits.Len64(uint64(s)) }
