#include "wide_amd64.h"

#define BR_HI Z10
#define BR_LO Z11
#define CE_HI Z12
#define CE_LO Z13

// func admitWide(b *batch, way *wideWay, set lanes.Set, end int, policies *policy, limits *uint16, outside *bool) lanes.Set
TEXT ·admitWide(SB), NOSPLIT, $0-64
	MOVQ b+0(FP), DI
	MOVQ way+8(FP), DX
	XORL SI, SI
	XORL CX, CX

lanes:
	POINT_AT_ROWS(batch_words+headerWords_farBlock, 1)
	MOVQ outside+48(FP), BX
	READ1(0, BX, A)
	VPANDNQ.BCST OPERAND(wideOperands_one), A, FAULTS

	POINT_AT_ROWS(batch_queries+const_queryEntry, policy__size)
	MOVQ limits+40(FP), BX
	READ1(0, BX, A)
	VPANDQ.BCST OPERAND(wideOperands_low16), A, A
	VPMINSQ.BCST wideWay_largest(DX), A, A
	VPSUBQ WORDS(headerWords_size), A, A
	REQUIRE_NOT_NEGATIVE(A)

	MOVQ policies+32(FP), BX
	READ2(policy_br, BX, BR_HI, BR_LO)
	VMOVDQU64 QUERY(const_queryHi, 8), CE_HI
	VMOVDQU64 QUERY(const_queryLo, 8), CE_LO
	VPSHUFB OPERAND(wideOperands_swap), CE_HI, CE_HI
	VPSHUFB OPERAND(wideOperands_swap), CE_LO, CE_LO
	CMPB wideWay_tunnelled(DX), $0
	JNE  compare

	TAKE(set+16(FP), K1)
	VMOVDQU64 BR_HI, K1, WORDS(headerWords_srcHi)
	VMOVDQU64 BR_LO, K1, WORDS(headerWords_srcLo)
	VMOVDQU64 CE_HI, K1, WORDS(headerWords_dstHi)
	VMOVDQU64 CE_LO, K1, WORDS(headerWords_dstLo)
	JMP next

compare:
	REQUIRE_EQUAL(WORDS(headerWords_srcHi), CE_HI)
	REQUIRE_EQUAL(WORDS(headerWords_srcLo), CE_LO)
	REQUIRE_EQUAL(WORDS(headerWords_dstHi), BR_HI)
	REQUIRE_EQUAL(WORDS(headerWords_dstLo), BR_LO)

next:
	VPTESTNMQ FAULTS, FAULTS, K1
	GIVE(K1, SI)
	NEXT(end+24(FP), lanes)
	ANDQ set+16(FP), SI
	MOVQ SI, ret+56(FP)
	VZEROUPPER
	RET

#define SINK        Z17
#define COUNTERS    Z18
#define HEADER_END  Z19 // the last eight bytes of the Ethernet header
#define HEADER_REST X20
#define ODD_WORDS   K7

// COUNT adds a lane's packet to its Traffic.
#define COUNT(lane, place) \
	MOVQ (batch_words+headerWords_size+8*lane)(DI)(CX*8), AX; \
	INCQ (place); \
	ADDQ AX, (Traffic_ToBytes-Traffic_ToPackets)(place)

// func rewriteWide(b *batch, way *wideWay, set lanes.Set, end int, frames *packet.Frame, counters *uint64)
TEXT ·rewriteWide(SB), NOSPLIT, $0-48
	MOVQ         b+0(FP), DI
	MOVQ         way+8(FP), DX
	MOVQ         frames+32(FP), SI
	LEAQ         (batch_words+headerWords_sink+64)(DI), AX
	VPBROADCASTQ AX, SINK
	MOVQ         counters+40(FP), AX
	VPBROADCASTQ AX, COUNTERS
	VPBROADCASTQ (wideWay_header+16)(DX), HEADER_END
	VMOVDQU64    (wideWay_header+4)(DX), HEADER_REST
	MOVL         $0xaa, AX
	KMOVB        AX, ODD_WORDS
	XORL         CX, CX

lanes:
	TAKE(set+16(FP), K1)
	VPBLENDMQ WORDS(headerWords_ip), SINK, K1, PLACE
	POINT(PLACE)
	VMOVDQU64 WORDS(headerWords_first), FIRST
	VMOVDQU64 WORDS(headerWords_second), SECOND
	VMOVDQU64 WORDS(headerWords_size), SIZE

	// Plain4.DecrementTTL
	VPCMPUQ.BCST AT_LEAST, OPERAND(wideOperands_checksumWraps), SECOND, K2
	VPADDQ.BCST  OPERAND(wideOperands_oneHop), SECOND, SECOND
	VPADDQ.BCST  OPERAND(wideOperands_carry), SECOND, K2, SECOND

	CMPB wideWay_tunnelled(DX), $0
	JEQ  encapsulate

	// The end of the Ethernet header takes the place of the bytes before the packet.
	VPSRLQ          $32, HEADER_END, A
	VPTERNLOGQ.BCST $0xd8, OPERAND(wideOperands_low32), A, FIRST // = low32 ? A : FIRST
	WRITE_ALL(-20, HEADER_REST)
	WRITE2(-4, FIRST, SECOND)
	JMP             launch

encapsulate:
	// Plain4.FlowLabel
	VMOVDQU64    WORDS(headerWords_addresses), A
	VPMULLQ.BCST OPERAND(wideOperands_golden), A, A
	VMOVDQU64    WORDS(headerWords_ports), B
	VPSLLQ       $32, B, B
	VPSRLQ       $24, B, B
	VPSHUFB      OPERAND(wideOperands_protocolByte), SECOND, C
	VPTERNLOGQ   $0x96, C, B, A // ^= B ^ C
	VPMULLQ.BCST OPERAND(wideOperands_golden), A, A
	VPSRLQ       $44, A, A
	VPMAXUQ.BCST OPERAND(wideOperands_one), A, A

	// Plain6.PutTunnel
	VPSLLQ          $32, A, A
	VPANDQ.BCST     OPERAND(wideOperands_tosMask), FIRST, B
	VPSLLQ          $12, B, B
	VPSLLQ          $16, SIZE, C
	VPTERNLOGQ      $0xfe, C, B, A // |= B | C
	VPORQ.BCST      OPERAND(wideOperands_tunnelFixed), A, A
	VPSHUFB         OPERAND(wideOperands_swap), A, A

	WRITE_ALL(-60, HEADER_REST)
	WRITE2(-48, HEADER_END, A)
	WRITE2(-4, FIRST, SECOND) // ahead of the address whose end it covers
	VMOVDQU64 WORDS(headerWords_srcHi), A
	VMOVDQU64 WORDS(headerWords_srcLo), B
	WRITE2(-32, A, B)
	VMOVDQU64 WORDS(headerWords_dstHi), A
	VMOVDQU64 WORDS(headerWords_dstLo), B
	WRITE2(-16, A, B)

launch:
	READ_FRAMES
	VPANDQ.BCST OPERAND(wideOperands_frameKept), FRAME, A
	VPADDQ.BCST wideWay_move(DX), A, A
	VPSLLQ      $16, SIZE, B
	VPADDQ      B, A, K1, FRAME
	VPEXPANDQ.Z FRAME, ODD_WORDS, A
	VALIGNQ     $4, FRAME, FRAME, FRAME
	VPEXPANDQ.Z FRAME, ODD_WORDS, B
	VMOVDQU64   A, ODD_WORDS, (SI)
	VMOVDQU64   B, ODD_WORDS, 64(SI)

	VPMOVZXDQ     QUERY(const_queryEntry, 4), A
	VPMULUDQ.BCST OPERAND(wideOperands_trafficSize), A, A
	VMOVDQA64     SINK, PLACE
	VPADDQ        COUNTERS, A, K1, PLACE
	POINT(PLACE)
	COUNT(0, R8)
	COUNT(1, R9)
	COUNT(2, R10)
	COUNT(3, R11)
	COUNT(4, R12)
	COUNT(5, R13)
	COUNT(6, R14)
	COUNT(7, R15)

	ADDQ $128, SI
	NEXT(end+24(FP), lanes)
	VZEROUPPER
	RET
