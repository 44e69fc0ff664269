package reasm

import "testing"

const benchMemory = 64 << 20

// Each benchmark's operation is one fragment.
func benchmark(b *testing.B, traffic [][]byte) {
	r := newRig(benchMemory)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		r.offer(traffic[i%len(traffic)])
	}
}

func BenchmarkTwoFragments(b *testing.B) {
	for name, datagram := range versions {
		b.Run(name, func(b *testing.B) { benchmark(b, cut(datagram(1500), 1232)) })
	}
}

func BenchmarkFlood(b *testing.B) {
	var traffic [][]byte
	for id := range 1 << 17 { // more than fit, so that none is a duplicate
		traffic = append(traffic, withID(versions["IPv6"](72), id, 64)[0])
	}
	benchmark(b, traffic)
}

func BenchmarkMostFragments(b *testing.B) {
	var traffic [][]byte
	for start := 0; start < 65528; start += 8 {
		traffic = append(traffic, span{start, start + 8, start+8 < 65528}.of(versions["IPv6"](0)))
	}
	benchmark(b, traffic)
}

func BenchmarkExpireWithNothingDue(b *testing.B) {
	r := newRig(memory)
	r.send(cut(versions["IPv4"](20), 8)[0])
	for b.Loop() {
		r.Expire(0)
	}
}
