//go:build !amd64 || purego

package dataplane

import (
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
)

// This build has no kernels. lanes.AVX2 is false, so nothing calls these.
const noKernels = "lanes.AVX2 is set in a build without assembly"

func checkInternetAVX2(*batch, *avx2Ingress, **packet.Frame, int, uint8) (valid, plain lanes.Set) {
	panic(noKernels)
}

func checkTunnelAVX2(*batch, *avx2Ingress, **packet.Frame, int, uint8) (valid, plain lanes.Set) {
	panic(noKernels)
}

func checkTranslatedAVX2(*batch, *avx2Ingress, **packet.Frame, int, uint8) (valid, plain lanes.Set) {
	panic(noKernels)
}

func checkHairpinAVX2(*batch, *avx2Ingress, **packet.Frame, int, uint8) (valid, plain lanes.Set) {
	panic(noKernels)
}

func hairpinAVX2(*batch, *avx2Egress, **packet.Frame, *avx2Tables, lanes.Set) lanes.Set {
	panic(noKernels)
}

func encapsulateAVX2(*batch, *avx2Egress, **packet.Frame, *avx2Tables, lanes.Set) lanes.Set {
	panic(noKernels)
}

func decapsulateAVX2(*batch, *avx2Egress, **packet.Frame, *avx2Tables, lanes.Set) lanes.Set {
	panic(noKernels)
}

func translateTo6AVX2(*batch, *avx2Egress, **packet.Frame, *avx2Tables, lanes.Set) lanes.Set {
	panic(noKernels)
}

func translateTo4AVX2(*batch, *avx2Egress, **packet.Frame, *avx2Tables, lanes.Set) lanes.Set {
	panic(noKernels)
}
