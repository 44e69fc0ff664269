//go:build !amd64

package rules

import (
	"unsafe"

	"mapbr/internal/lanes"
)

func walkWide(*trie, *Batch, int) lanes.Set { panic("lanes.Wide is set without the assembly") }
func deriveWide(*formula, *Batch, int)      { panic("lanes.Wide is set without the assembly") }

func prefetch(unsafe.Pointer, uintptr, *[lanes.Count]uint32) {}
