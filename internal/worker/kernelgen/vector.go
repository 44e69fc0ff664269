package main

import "fmt"

// This file lets a kernel's arithmetic read as expressions. Each function emits one
// instruction on eight 32-bit words, and returns a new register with the result.
// Arguments are in the order of the Go operator, and an op may be in memory.
// A mask is a vector whose words are all ones or all zeros.

// apply emits an instruction with a new register as its destination.
func (a *asm) apply(instruction func(...op), sources ...op) vector {
	result := a.YMM()
	instruction(append(sources, result)...)
	return result
}

// bitwise is apply for the instructions to which avo gives exactly three operands.
func (a *asm) bitwise(instruction func(y, x, result op), y, x op) vector {
	result := a.YMM()
	instruction(y, x, result)
	return result
}

func (a *asm) loadVector(from mem) vector {
	v := a.YMM()
	a.VMOVDQU(from, v)
	return v
}

func (a *asm) zeroVector() vector {
	v := a.YMM()
	a.VPXOR(v, v, v)
	return v
}

// widen turns eight 16-bit numbers into words.
func (a *asm) widen(x op) vector { return a.apply(a.VPMOVZXWD, x) }

func (a *asm) and(x vector, y op) vector { return a.bitwise(a.VPAND, y, x) }
func (a *asm) or(x vector, y op) vector  { return a.bitwise(a.VPOR, y, x) }
func (a *asm) xor(x vector, y op) vector { return a.bitwise(a.VPXOR, y, x) }
func (a *asm) add(x vector, y op) vector { return a.apply(a.VPADDD, y, x) }
func (a *asm) sub(x vector, y op) vector { return a.apply(a.VPSUBD, y, x) }
func (a *asm) mul(x vector, y op) vector { return a.apply(a.VPMULLD, y, x) }

// unless returns y, with zeros where the mask is set.
func (a *asm) unless(mask vector, y op) vector { return a.bitwise(a.VPANDN, y, mask) }

func (a *asm) shiftLeft(x vector, bits imm8) vector  { return a.apply(a.VPSLLD, bits, x) }
func (a *asm) shiftRight(x vector, bits imm8) vector { return a.apply(a.VPSRLD, bits, x) }

// topBit returns the mask of the words whose highest bit is set.
func (a *asm) topBit(x vector) vector { return a.apply(a.VPSRAD, imm8(31), x) }

// equal returns the mask of x == y.
func (a *asm) equal(x vector, y op) vector { return a.apply(a.VPCMPEQD, y, x) }

// greater returns the mask of x > y, for signed words.
func (a *asm) greater(x vector, y op) vector { return a.apply(a.VPCMPGTD, y, x) }

// choose returns yes where the mask is set, and no elsewhere.
func (a *asm) choose(mask, yes, no vector) vector {
	result := a.YMM()
	a.VPBLENDVB(mask, yes, no, result)
	return result
}

// bytes returns the number that some bytes of each word make, highest first. For
// example, bytes(x, 2, 3) reads the second 16-bit field of a header's word.
func (a *asm) bytes(x vector, which ...uint32) vector {
	return a.apply(a.VPSHUFB, a.bytePicker(which...), x)
}

// zeroByte picks no byte, but a zero.
const zeroByte = 0x80

// bytePicker returns the shuffle for bytes.
func (a *asm) bytePicker(which ...uint32) mem {
	var words [perHalf]uint64
	name := "bytes_"
	for _, b := range which {
		name += fmt.Sprint(b)
	}
	for lane := range words {
		word := uint32(0x80808080) // An index with its top bit set gives a zero byte.
		for _, b := range which {
			word = word<<8 | uint32(4*lane) + b
		}
		words[lane] = uint64(word)
	}
	low, high := words[1]<<32|words[0], words[3]<<32|words[2]
	return a.data(name, low, high, low, high)
}

// quads are eight 64-bit words. The first register has lanes 0, 1, 4 and 5, and the
// second has lanes 2, 3, 6 and 7, because AVX2 unpacks each 128-bit half by itself.
type quads [2]vector

// interleave joins the low and the high halves of eight 64-bit words. It takes two instructions.
func (a *asm) interleave(low, high vector) quads {
	return quads{a.apply(a.VPUNPCKLDQ, high, low), a.apply(a.VPUNPCKHDQ, high, low)}
}
