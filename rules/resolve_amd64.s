#include "go_asm.h"
#include "textflag.h"
#include "../internal/lanes/lanes.h"

#define ADDRESS Z0

// func walkWide(t *trie, b *Batch, end int) (claimed lanes.Set)
#define CELL    Z1
#define PLACE   Z2
#define INDEX   Z3
#define CHILD   Z16
#define CLAIMED Z17
#define NUMBER  Z18
#define LOW8    Z19

// POINT_AT goes through the answers, which are yet to be written.
#define POINT_AT(z) \
	VMOVDQU64 z, Batch_Hi(DI)(CX*8); \
	POINT(Batch_Hi, DI)

TEXT ·walkWide(SB), NOSPLIT, $0-32
	MOVQ t+0(FP), SI
	MOVQ b+8(FP), DI
	MOVQ trie_nodes(SI), DX
	FILL($const_childBit, CHILD)
	FILL($const_claimedBit, CLAIMED)
	FILL($(const_claimedBit-1), NUMBER)
	FILL($0xff, LOW8)
	XORL BX, BX
	XORL CX, CX

lanes:
	VPMOVZXDQ Batch_IPv4(DI)(CX*4), ADDRESS
	VPSRLQ    $16, ADDRESS, PLACE
	VPSLLQ    $2, PLACE, PLACE
	POINT_AT(PLACE)
	READ1(trie_root, SI, CELL)
	VPTESTMQ  CLAIMED, CELL, K1
	GIVE(K1, BX)

level:
	VPTESTMQ CHILD, CELL, K1
	VPANDQ   NUMBER, CELL, CELL
	KORTESTB K1, K1
	JZ       found

	// Lanes that are done read the first node, and keep their cell.
	VPSRLQ     $8, ADDRESS, INDEX
	VPSLLQ     $8, ADDRESS, ADDRESS
	VPSLLQ     $8, CELL, PLACE
	VPTERNLOGQ $0xf8, LOW8, INDEX, PLACE // |= INDEX & LOW8
	VPSLLQ.Z   $2, PLACE, K1, PLACE
	POINT_AT(PLACE)
	READ1(0, DX, INDEX)
	VMOVDQA64  INDEX, K1, CELL
	JMP        level

found:
	VPMOVQD CELL, Batch_Entry(DI)(CX*4)
	NEXT(end+16(FP), lanes)
	MOVQ    BX, claimed+24(FP)
	VZEROUPPER
	RET

// func deriveWide(formulas *formula, b *Batch, end int)
#define PORT    Z4
#define ENTRY   Y5
#define HI      Z6
#define LO      Z7
#define EA_HI   Z8
#define EA_LO   Z9
#define ID_MASK Z10
#define SMALL   Z11 // the fields from lowest on
#define KEY     Z12
#define FIELD   Z13
#define BITS    Z14
#define LOW16   Z20
#define FOUR_RD Z21
#define HEAD    Z22

#define BYTE_FIELD(name) \
	VPSRLQ $(8*(name-formula_lowest)), SMALL, FIELD; \
	VPANDQ LOW8, FIELD, FIELD

TEXT ·deriveWide(SB), NOSPLIT, $0-24
	MOVQ formulas+0(FP), SI
	MOVQ b+8(FP), DI
	FILL($0xff, LOW8)
	FILL($0xffff, LOW16)
	FILL($const_fourRDFamily, FOUR_RD)
	FILL($(64-16-1), HEAD)
	XORL CX, CX

lanes:
	POINT_AT_ROWS(Batch_Entry, DI, formula__size)
	READ2(formula_idMask, SI, ID_MASK, SMALL)
	READ2(formula_eaMask, SI, EA_HI, EA_LO)
	READ2(formula_base, SI, HI, LO)

	VPMOVZXWQ Batch_Port(DI)(CX*2), PORT
	VPANDQ    LOW16, SMALL, FIELD
	VPCMPUQ   $5, FIELD, PORT, K2 // port >= lowest
	VMOVDQU32.Z Batch_Entry(DI)(CX*4), K2, ENTRY
	VMOVDQU32 ENTRY, Batch_Entry(DI)(CX*4)

	// family.key
	BYTE_FIELD(formula_family)
	VPCMPEQQ FOUR_RD, FIELD, K1
	VPLZCNTQ PORT, BITS
	VPSUBQ   HEAD, BITS, K1, FIELD
	VPSLLVQ  FIELD, PORT, KEY
	VPANDQ   LOW16, KEY, KEY

	// The EA bits
	VPMOVZXDQ  Batch_IPv4(DI)(CX*4), ADDRESS
	VPSLLQ     $16, ADDRESS, ADDRESS
	VPORQ      KEY, ADDRESS, BITS
	BYTE_FIELD(formula_eaRotate)
	VPROLVQ    FIELD, BITS, BITS
	VPTERNLOGQ $0xf8, EA_HI, BITS, HI // |= BITS & EA_HI
	VPTERNLOGQ $0xf8, EA_LO, BITS, LO

	// The interface ID
	BYTE_FIELD(formula_psidDrop)
	VPSRLVQ    FIELD, KEY, BITS
	VPORQ      ADDRESS, BITS, BITS
	BYTE_FIELD(formula_idShift)
	VPSLLVQ    FIELD, BITS, BITS
	VPTERNLOGQ $0xf8, ID_MASK, BITS, LO

	VMOVDQU64 HI, Batch_Hi(DI)(CX*8)
	VMOVDQU64 LO, Batch_Lo(DI)(CX*8)
	NEXT(end+16(FP), lanes)
	VZEROUPPER
	RET

// func prefetchSlots(slots *slot, at *[lanes.Count]uint32)
TEXT ·prefetchSlots(SB), NOSPLIT, $0-16
	MOVQ slots+0(FP), SI
	MOVQ at+8(FP), DI
	XORL CX, CX

lane:
	MOVL       (DI)(CX*4), AX
	IMUL3Q     $slot__size, AX, AX
	PREFETCHT0 (SI)(AX*1)
	PREFETCHT0 slot_entry(SI)(AX*1) // which may lie on the next cache line
	INCQ       CX
	CMPQ       CX, $64
	JLT        lane
	RET
