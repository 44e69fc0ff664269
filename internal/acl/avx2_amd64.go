//go:build !purego

package acl

import (
	"mapbr/internal/worker/lanes"
	"mapbr/rules"
)

// matchAVX2 is Match for the lanes below end, rounded up to a multiple of eight. Its results mean nothing for the lanes that
// it leaves. It is written in internal/worker/kernelgen, which generates avx2_amd64.s.
//
//go:noescape
func matchAVX2(k *kernelTables, protocols *[256]uint64, b *Batch, q *rules.Batch, end int) (left, matched, acting lanes.Set)

// The compiler tells the assembler the layout of a package's own types only.
type asmQueries rules.Batch //nolint:unused // only the assembly uses it
