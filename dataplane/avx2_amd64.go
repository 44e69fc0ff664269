//go:build !purego

package dataplane

import (
	"mapbr/internal/acl"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
	"mapbr/rules"
)

// These kernels are written in internal/worker/kernelgen, which generates avx2_amd64.s.

// A checking kernel is classify for one class, and for the frames below end, rounded up to
// a multiple of eight. It fills in the queries and the words of the valid frames. Those are plain too,
// unless their TTL has run out or they have one of TCP's slowFlags.

//go:noescape
func checkInternetAVX2(b *batch, in *avx2Ingress, frames **packet.Frame, end int, slowFlags uint8) (valid, plain lanes.Set)

//go:noescape
func checkTunnelAVX2(b *batch, in *avx2Ingress, frames **packet.Frame, end int, slowFlags uint8) (valid, plain lanes.Set)

//go:noescape
func checkTranslatedAVX2(b *batch, in *avx2Ingress, frames **packet.Frame, end int, slowFlags uint8) (valid, plain lanes.Set)

// checkHairpinAVX2 is checkTunnelAVX2, but fills in the words and queries for the destination.
//
//go:noescape
func checkHairpinAVX2(b *batch, in *avx2Ingress, frames **packet.Frame, end int, slowFlags uint8) (valid, plain lanes.Set)

// A rewriting kernel forwards what it can of a set of plain frames, which must not be
// empty, and returns those. It counts their traffic, and adds them to b.sent.

//go:noescape
func encapsulateAVX2(b *batch, out *avx2Egress, frames **packet.Frame, tables *avx2Tables, set lanes.Set) (done lanes.Set)

//go:noescape
func decapsulateAVX2(b *batch, out *avx2Egress, frames **packet.Frame, tables *avx2Tables, set lanes.Set) (done lanes.Set)

//go:noescape
func hairpinAVX2(b *batch, out *avx2Egress, frames **packet.Frame, tables *avx2Tables, set lanes.Set) (done lanes.Set)

//go:noescape
func translateTo6AVX2(b *batch, out *avx2Egress, frames **packet.Frame, tables *avx2Tables, set lanes.Set) (done lanes.Set)

// translateTo4AVX2 leaves each ID at zero.
//
//go:noescape
func translateTo4AVX2(b *batch, out *avx2Egress, frames **packet.Frame, tables *avx2Tables, set lanes.Set) (done lanes.Set)

// The compiler tells the assembler the layout of a package's own types only. These
// declarations make three types of other packages known to it.
//
//nolint:unused // only the assembly uses them
type (
	asmFrame packet.Frame
	asmBatch rules.Batch
	asmFar   acl.Batch
)
