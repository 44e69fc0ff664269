// Names that the wide path's routines share. Each keeps its headerWords in DI, and
// its wideWay in DX.

#include "go_asm.h"
#include "textflag.h"
#include "../internal/lanes/lanes.h"

#define OPERAND(name) ·operands+name(SB)
#define WORDS(name) name(DI)(CX*8)

// The condition of VPCMPQ whose second operand stands on the left.
#define AT_LEAST $5

#define A         Z1
#define B         Z2
#define C         Z3
#define FIRST     Z4
#define SECOND    Z5
#define ADDRESSES Z6
#define PORTS     Z7
#define SIZE      Z8
#define FRAME     Z9 // the second word of a packet.Frame

// A failed check sets bits of FAULTS. A chain of masked comparisons would say the
// same, and take three times as long.
#define FAULTS Z15

#define REQUIRE_EQUAL(x, y) VPTERNLOGQ $0xf6, x, y, FAULTS // |= x ^ y
#define REQUIRE_IS(operand, y) VPTERNLOGQ.BCST $0xf6, operand, y, FAULTS
#define REQUIRE_CLEAR(operand, y) VPTERNLOGQ.BCST $0xf8, operand, y, FAULTS // |= operand & y
#define REQUIRE_NOT_NEGATIVE(x) REQUIRE_CLEAR(OPERAND(wideOperands_sign), x)

// READ_FRAMES loads eight frames at SI, leaving their buffers in A.
#define READ_FRAMES \
	VMOVDQU64 (SI), C; \
	VMOVDQU64 OPERAND(wideOperands_evenWords), A; \
	VMOVDQU64 OPERAND(wideOperands_oddWords), FRAME; \
	VPERMI2Q  64(SI), C, A; \
	VPERMI2Q  64(SI), C, FRAME
