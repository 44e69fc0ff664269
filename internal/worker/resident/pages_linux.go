package resident

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages asks for transparent huge pages. A flood reaches all of a table, which
// is more small pages than the TLB holds.
func preferHugePages(memory []byte) {
	const hugePage = 2 << 20
	if len(memory) >= hugePage && uintptr(unsafe.Pointer(&memory[0]))%uintptr(os.Getpagesize()) == 0 {
		_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // A kernel that refuses only makes floods cost more.
	}
}
