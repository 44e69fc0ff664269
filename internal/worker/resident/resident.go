// Package resident allocates a worker's large tables.
package resident

import "unsafe"

// Make returns a slice that is not empty, and whose pages are mapped, so that no packet waits for the kernel.
func Make[T any](n int) []T {
	s := make([]T, n)
	preferHugePages(unsafe.Slice((*byte)(unsafe.Pointer(&s[0])), uintptr(n)*unsafe.Sizeof(s[0])))
	clear(s)
	return s
}
