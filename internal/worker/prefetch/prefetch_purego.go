//go:build !amd64 || purego

package prefetch

import "unsafe"

// Line does nothing in this build.
func Line(unsafe.Pointer) {}

// Bytes does nothing in this build.
func Bytes([]byte) {}
