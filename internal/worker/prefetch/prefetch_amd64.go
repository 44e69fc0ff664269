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
