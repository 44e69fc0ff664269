package main

import "mapbr/internal/worker/lanes"

// This file has what the kernels share: loops over lanes, and loads for eight lanes.
//
// The loads are scalar ones, because gather instructions cost more on AMD, and several
// times as much on Intel with the Downfall mitigation.

// perHalf is the number of lanes in each 128-bit half of a vector.
const perHalf = lanes.PerVector / 2

// offsets has a register for each lane of a step, which says where that lane reads.
type offsets [lanes.PerVector]gpr

// eachLane calls load to fill a new register for each lane of a step.
func (a *asm) eachLane(load func(lane int, to gpr)) (o offsets) {
	for lane := range o {
		o[lane] = a.GP64()
		load(lane, o[lane])
	}
	return o
}

// loadWords returns eight consecutive 32-bit words, each in a register.
func (a *asm) loadWords(first mem) offsets {
	return a.eachLane(func(lane int, to gpr) { a.MOVL(first.Offset(4*lane), to.As32()) })
}

// gather returns each lane's word at base + offset*scale.
func (a *asm) gather(base mem, o offsets, scale uint8) vector {
	halves := [2]vector{a.YMM(), a.YMM()}
	for i := range perHalf {
		for h, half := range halves {
			if word := base.Idx(o[h*perHalf+i], scale); i == 0 {
				a.VMOVD(word, half.AsX())
			} else {
				a.VPINSRD(imm8(i), word, half.AsX(), half.AsX())
			}
		}
	}
	a.VINSERTI128(imm8(1), halves[1].AsX(), halves[0], halves[0])
	return halves[0]
}

// loadPair returns 16 bytes at base + offset for two lanes: a lane of the low half,
// and its counterpart in the high half.
func (a *asm) loadPair(base mem, o offsets, lane int) vector {
	pair := a.YMM()
	a.VBROADCASTI128(base.Idx(o[lane], 1), pair)
	a.VINSERTI128(imm8(1), base.Idx(o[lane+perHalf], 1), pair, pair)
	return pair
}

// gather4 returns each lane's four words at base + offset.
func (a *asm) gather4(base mem, o offsets) (first, second, third, fourth vector) {
	first, second, third, fourth = a.YMM(), a.YMM(), a.YMM(), a.YMM()
	a.gather4Into(base, o, first, second, third, fourth)
	return first, second, third, fourth
}

// gather4Into loads 16 bytes for each lane, and transposes them into four vectors.
func (a *asm) gather4Into(base mem, o offsets, first, second, third, fourth vector) {
	var rows [perHalf]vector
	for lane := range rows {
		rows[lane] = a.loadPair(base, o, lane)
	}
	rows01, rows23 := a.interleave(rows[0], rows[1]), a.interleave(rows[2], rows[3])
	a.VPUNPCKLQDQ(rows23[0], rows01[0], first)
	a.VPUNPCKHQDQ(rows23[0], rows01[0], second)
	a.VPUNPCKLQDQ(rows23[1], rows01[1], third)
	a.VPUNPCKHQDQ(rows23[1], rows01[1], fourth)
}

// prefetch starts to load each lane's cache line at base + offset, which need not exist.
func (a *asm) prefetch(base mem, o offsets) {
	for _, offset := range o {
		a.PREFETCHT0(base.Idx(offset, 1))
	}
}

// eachStep emits a loop over the lanes below the kernel's argument end, eight at a
// step. The body gets the number of its first lane.
func (a *asm) eachStep(body func(step gpr)) { a.eachStepAt("step", body) }

// eachStepAt is eachStep for a kernel with several loops, which need a label each.
func (a *asm) eachStepAt(start label, body func(step gpr)) {
	step := a.zeroed()
	a.Label(string(start))
	body(step)
	a.Comment("Go on to the next eight lanes.")
	a.ADDQ(imm8(lanes.PerVector), step)
	a.CMPQ(step, a.arg("end"))
	a.JLT(start)
}

// addToSet adds to a lanes.Set the lanes of a step whose word has its top bit set.
func (a *asm) addToSet(set op, step gpr, mask vector) {
	bits := a.GP64()
	a.VMOVMSKPS(mask, bits.As32())
	a.SHLXQ(step, bits, bits)
	a.ORQ(bits, set)
}

// refuse is where the body of eachInSet jumps to leave a lane to the Go code.
const refuse = label("refuse")

// eachInSet emits a loop over the kernel's argument set, which must not be empty, one
// lane at a time. The result done is the set without the lanes that the body refuses.
// After the loop, finish must return from the kernel.
func (a *asm) eachInSet(done mem, body func(lane gpr), finish func()) {
	left, lane := a.load(a.arg("set")), a.GP64()
	a.MOVQ(left, done)
	a.Label("lane")
	a.TZCNTQ(left, lane)
	body(lane)
	a.Label("next")
	a.BLSRQ(left, left)
	a.JNZ(label("lane"))
	finish()

	a.Label(string(refuse))
	bit := a.GP64()
	a.BLSIQ(left, bit)
	a.XORQ(bit, done)
	a.JMP(label("next"))
}

// leave returns from a kernel. It clears the upper halves of the vector registers,
// which would slow down the SSE instructions in Go code.
func (a *asm) leave() {
	a.VZEROUPPER()
	a.RET()
}
