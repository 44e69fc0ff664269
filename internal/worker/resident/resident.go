// Package resident allocates a worker's large tables.
package resident

import "unsafe"

const hugePage = 2 << 20

// Make returns a slice that is not empty, and whose pages are mapped, so that no packet waits for the kernel.
func Make[T any](n int) []T { return mapped(make([]T, n)) }

// Aligned is Make for a table whose start is read as much as its middle, or more. If the table can fill a huge page,
// it starts on one. That costs a huge page of address space. The size of T must be a power of two.
func Aligned[T any](n int) []T {
	size := int(unsafe.Sizeof(*new(T)))
	if n*size < hugePage {
		return Make[T](n)
	}
	s := make([]T, n+hugePage/size)
	return mapped(s[int(-uintptr(unsafe.Pointer(&s[0]))%hugePage)/size:][:n])
}

func mapped[T any](s []T) []T {
	preferHugePages(unsafe.Slice((*byte)(unsafe.Pointer(&s[0])), uintptr(len(s))*unsafe.Sizeof(s[0])))
	clear(s)
	return s
}
