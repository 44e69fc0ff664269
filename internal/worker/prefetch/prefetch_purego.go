//go:build !amd64 || purego

package prefetch

import "unsafe"

// Line does nothing in this build.
func Line(unsafe.Pointer) {}

// Bytes does nothing in this build.
func Bytes([]byte) {}

// Four does nothing in this build.
func Four(_, _, _, _ unsafe.Pointer) {}

// Indexed does nothing in this build.
func Indexed(unsafe.Pointer, uintptr, []uint32) {}
