package rules

import (
	"math"
	"unsafe"

	"mapbr/internal/lanes"
)

// walkWide is trie.find for the lanes below end. It returns those that are claimed.
//
//go:noescape
func walkWide(t *trie, b *Batch, end int) (claimed lanes.Set)

// deriveWide is Table.apply for the lanes below end.
//
//go:noescape
func deriveWide(formulas *formula, b *Batch, end int)

//go:noescape
func prefetch(rows unsafe.Pointer, size uintptr, at *[lanes.Count]uint32)

// wideOperands are the assembly's constants.
//
//nolint:unused // only the assembly reads them
type wideOperands struct {
	byte0, byte1, byte2                      lanes.Vector
	low16, cellNumber, fourRD, exponentOf64K lanes.Vector
	quad63                                   [4]uint64
}

//nolint:unused // only the assembly reads them
var operands = wideOperands{
	byte0: lanes.Pick(0), byte1: lanes.Pick(1), byte2: lanes.Pick(2),
	low16: lanes.Fill(1<<16 - 1), cellNumber: lanes.Fill(claimedBit - 1), fourRD: lanes.Fill(uint32(fourRDFamily)),
	exponentOf64K: lanes.Fill(math.Float32bits(1<<16) >> 23),
	quad63:        [4]uint64{63, 63, 63, 63},
}
