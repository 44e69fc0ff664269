//go:build !purego

#include "textflag.h"

// func Line(p unsafe.Pointer)
TEXT ·Line(SB), NOSPLIT, $0-8
	MOVQ       p+0(FP), AX
	PREFETCHT0 (AX)
	RET

// func Bytes(b []byte)
TEXT ·Bytes(SB), NOSPLIT, $0-24
	MOVQ b_base+0(FP), AX
	MOVQ b_len+8(FP), BX
	ADDQ AX, BX
	ANDQ $-64, AX

next:
	PREFETCHT0 (AX)
	ADDQ       $64, AX
	CMPQ       AX, BX
	JB         next
	RET

// func Four(a, b, c, d unsafe.Pointer)
TEXT ·Four(SB), NOSPLIT, $0-32
	MOVQ       a+0(FP), AX
	MOVQ       b+8(FP), BX
	MOVQ       c+16(FP), CX
	MOVQ       d+24(FP), DX
	PREFETCHT0 (AX)
	PREFETCHT0 (BX)
	PREFETCHT0 (CX)
	PREFETCHT0 (DX)
	RET

// func Indexed(array unsafe.Pointer, elementSize uintptr, indexes []uint32)
TEXT ·Indexed(SB), NOSPLIT, $0-40
	MOVQ array+0(FP), AX
	MOVQ elementSize+8(FP), BX
	MOVQ indexes_base+16(FP), SI
	MOVQ indexes_len+24(FP), CX

next:
	MOVL       -4(SI)(CX*4), DX
	IMULQ      BX, DX
	PREFETCHT0 (AX)(DX*1)
	DECQ       CX
	JNZ        next
	RET
