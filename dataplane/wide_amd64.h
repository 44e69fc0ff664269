// Names that the wide path's routines share. Each keeps its batch in DI, its
// wideWay in DX, and the lanes that are still in the running in K1.

#include "go_asm.h"
#include "textflag.h"
#include "../internal/lanes/lanes.h"

#define OPERAND(name) ·operands+name(SB)
#define WORDS(name) (batch_words+name)(DI)(CX*8)
#define QUERY(name, size) (batch_queries+name)(DI)(CX*size)

// Conditions of VPCMPQ and VPCMPUQ, whose second operand stands on the left.
#define AT_MOST  $2
#define AT_LEAST $5

#define PLACE     Z0
#define A         Z1
#define B         Z2
#define C         Z3
#define FIRST     Z4
#define SECOND    Z5
#define ADDRESSES Z6
#define PORTS     Z7
#define SIZE      Z8
#define FRAME     Z9 // the second word of a packet.Frame

// READ_FRAMES loads eight frames at SI, leaving their buffers in A.
#define READ_FRAMES \
	VMOVDQU64 (SI), C; \
	VMOVDQU64 OPERAND(wideOperands_evenWords), A; \
	VMOVDQU64 OPERAND(wideOperands_oddWords), FRAME; \
	VPERMI2Q  64(SI), C, A; \
	VPERMI2Q  64(SI), C, FRAME
