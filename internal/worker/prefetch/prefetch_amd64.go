//go:build !purego

package prefetch

import "unsafe"

// Line starts to load the cache line that p points into.
//
//go:noescape
func Line(p unsafe.Pointer)

// Bytes starts to load the cache lines of b.
//
//go:noescape
func Bytes(b []byte)

// Four is Line for four pointers.
//
//go:noescape
func Four(a, b, c, d unsafe.Pointer)

// Indexed is Line for some elements of an array. indexes must not be empty.
//
//go:noescape
func Indexed(array unsafe.Pointer, elementSize uintptr, indexes []uint32)
