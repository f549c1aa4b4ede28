package store

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages spares lookups in a large index a walk of the page tables,
// which in a virtual machine costs about as much as the read itself.
func preferHugePages[T Owner](slots []slot[T]) {
	const hugePage = 2 << 20
	if size := len(slots) * slotBytes; size >= 2*hugePage {
		// This is only advice, and a kernel may refuse it.
		_ = unix.Madvise(unsafe.Slice((*byte)(unsafe.Pointer(&slots[0])), size), unix.MADV_HUGEPAGE)
	}
}
