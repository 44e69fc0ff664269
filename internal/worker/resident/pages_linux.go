package resident

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages asks for transparent huge pages, for memory that is all zeros. A flood reaches all of a table, which
// is more small pages than the TLB holds.
func preferHugePages(memory []byte) {
	if len(memory) >= hugePage && uintptr(unsafe.Pointer(&memory[0]))%uintptr(os.Getpagesize()) == 0 {
		// Go may have used the memory before, so its small pages are given back. A kernel that refuses only makes floods cost more.
		_ = unix.Madvise(memory, unix.MADV_HUGEPAGE)
		_ = unix.Madvise(memory[:len(memory)&^(os.Getpagesize()-1)], unix.MADV_DONTNEED)
	}
}
