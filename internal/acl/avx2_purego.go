//go:build !amd64 || purego

package acl

import (
	"mapbr/internal/worker/lanes"
	"mapbr/rules"
)

// This build has no kernels. lanes.AVX2 is false, so nothing calls this.
func matchAVX2(*kernelTables, *[256]uint64, *Batch, *rules.Batch, int) (left, matched, acting lanes.Set) {
	panic("lanes.AVX2 is set in a build without assembly")
}
