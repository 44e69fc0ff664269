#include "wide_amd64.h"

// These routines take one frame at a time: what is left to do is mostly to copy.

#define IP       AX
#define POLICY   BX // as an offset
#define SIZE     DX
#define QUERIES  R8
#define OUTSIDE  R9
#define POLICIES R10
#define COUNTERS R11
#define LEFT     R12
#define TAIL     R13 // a Frame's Port and Tag
#define TRAFFIC  R14 // as an offset
#define TWICE    R15 // the lane, for arrays of 16-byte elements
#define IP_AT    (SP)

#define CE          X0
#define BR          X1
#define SWAP        X2
#define LINK_HEADER Y3

#define BEGIN \
	MOVQ    words+0(FP), DI; \
	MOVQ    way+8(FP), AX; \
	VMOVDQU wideWay_linkHeader(AX), LINK_HEADER; \
	MOVWLZX wideWay_portAndTag(AX), TAIL; \
	MOVQ    wideWay_ipAt(AX), AX; \
	MOVQ    AX, IP_AT; \
	MOVQ    frames+16(FP), SI; \
	MOVQ    tables+24(FP), AX; \
	MOVQ    wideTables_queries(AX), QUERIES; \
	MOVQ    wideTables_outside(AX), OUTSIDE; \
	MOVQ    wideTables_policies(AX), POLICIES; \
	MOVQ    wideTables_counters(AX), COUNTERS; \
	MOVQ    set+32(FP), LEFT; \
	MOVQ    LEFT, done+40(FP); \
	VMOVDQU OPERAND(wideOperands_swap64), SWAP

// ADMIT takes the first lane that is left, and finds its packet and the tunnel's
// addresses, unless the far end may be a subscriber or the packet is above a limit.
#define ADMIT(limit) \
	TZCNTQ  LEFT, CX; \
	MOVL    WORDS(headerWords_farBlock), AX; \
	CMPB    (OUTSIDE)(AX*1), $0; \
	JEQ     refuse; \
	IMUL3L  $policy__size, const_queryEntry(QUERIES)(CX*4), POLICY; \
	MOVL    WORDS(headerWords_size), SIZE; \
	CMPW    SIZE, limit(POLICIES)(POLICY*1); \
	JHI     refuse; \
	LEAQ    (CX)(CX*1), TWICE; \
	MOVWLZX FRAME_EXTENT(SI)(TWICE*8), IP; \
	ADDQ    FRAME_MEM(SI)(TWICE*8), IP; \
	ADDQ    IP_AT, IP; \
	VMOVDQU const_queryIPv6(QUERIES)(TWICE*8), CE; \
	VPSHUFB SWAP, CE, CE; \
	VMOVDQU policy_br(POLICIES)(POLICY*1), BR

// LAUNCH lowers the TTL, sends the frame on its way, and counts it.
#define LAUNCH(packets, bytes) \
	MOVL   WORDS(headerWords_third), BX; \
	MOVL   BX, 8(IP); \
	MOVL   WORDS(headerWords_extent), BX; \
	MOVL   BX, FRAME_EXTENT(SI)(TWICE*8); \
	MOVW   TAIL, FRAME_PORT(SI)(TWICE*8); \
	IMUL3L $Traffic__size, const_queryEntry(QUERIES)(CX*4), TRAFFIC; \
	INCQ   packets(COUNTERS)(TRAFFIC*1); \
	ADDQ   SIZE, bytes(COUNTERS)(TRAFFIC*1)

#define REPEAT \
next: \
	BLSRQ LEFT, LEFT; \
	JNZ   lane; \
	VZEROUPPER; \
	RET; \
refuse: \
	BLSIQ LEFT, AX; \
	XORQ  AX, done+40(FP); \
	JMP   next

// func encapsulateWide(words *headerWords, way *wideWay, frames *packet.Frame, tables *wideTables, set lanes.Set) (done lanes.Set)
TEXT ·encapsulateWide(SB), NOSPLIT, $8-48
	BEGIN

lane:
	ADMIT(policy_shortMax)
	MOVQ    headerWords_tunnel(DI)(CX*8), BX
	VMOVDQU LINK_HEADER, -72(IP)
	MOVQ    BX, -40(IP)
	VMOVDQU BR, -32(IP)
	VMOVDQU CE, -16(IP)
	LAUNCH(Traffic_ToPackets, Traffic_ToBytes)
	REPEAT

// func decapsulateWide(words *headerWords, way *wideWay, frames *packet.Frame, tables *wideTables, set lanes.Set) (done lanes.Set)
TEXT ·decapsulateWide(SB), NOSPLIT, $8-48
	BEGIN

lane:
	ADMIT(policy_wideFrom)
	VPXOR   -32(IP), CE, CE
	VPXOR   -16(IP), BR, BR
	VPOR    BR, CE, CE
	VPTEST  CE, CE
	JNZ     refuse
	VMOVDQU LINK_HEADER, -32(IP)
	LAUNCH(Traffic_FromPackets, Traffic_FromBytes)
	REPEAT
