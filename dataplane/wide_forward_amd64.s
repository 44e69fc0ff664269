#include "wide_amd64.h"

#define BR_HI Z10
#define BR_LO Z11
#define CE_HI Z12
#define CE_LO Z13
#define SINK     Z16
#define COUNTERS Z17

// func admitWide(words *headerWords, way *wideWay, set lanes.Set, end int, queries *rules.Batch, tables *wideTables) lanes.Set
TEXT ·admitWide(SB), NOSPLIT, $8-56
	MOVQ words+0(FP), DI
	MOVQ way+8(FP), DX
	MOVQ tables+40(FP), SI
	LEAQ (headerWords_sink+64)(DI), AX
	VPBROADCASTQ AX, SINK
	VPBROADCASTQ wideTables_counters(SI), COUNTERS
	MOVQ $0, (SP)
	XORL CX, CX

lanes:
	POINT_AT_ROWS(headerWords_farBlock, DI, 1)
	MOVQ wideTables_outside(SI), BX
	READ1(0, BX, A)
	VPANDNQ.BCST OPERAND(wideOperands_one), A, FAULTS

	MOVQ queries+32(FP), AX
	POINT_AT_ROWS(const_queryEntry, AX, policy__size)
	VPMOVZXDQ const_queryEntry(AX)(CX*4), C
	VMOVDQU64 const_queryHi(AX)(CX*8), CE_HI
	VMOVDQU64 const_queryLo(AX)(CX*8), CE_LO
	VPSHUFB OPERAND(wideOperands_swap), CE_HI, CE_HI
	VPSHUFB OPERAND(wideOperands_swap), CE_LO, CE_LO

	MOVQ wideTables_limits(SI), BX
	READ1(0, BX, A)
	VPANDQ.BCST OPERAND(wideOperands_low16), A, A
	VPMINSQ.BCST wideWay_largest(DX), A, A
	VPSUBQ WORDS(headerWords_size), A, A
	REQUIRE_NOT_NEGATIVE(A)

	MOVQ wideTables_policies(SI), BX
	READ2(policy_br, BX, BR_HI, BR_LO)
	CMPB wideWay_tunnelled(DX), $0
	JNE  compare

	VMOVDQU64 BR_HI, WORDS(headerWords_srcHi)
	VMOVDQU64 BR_LO, WORDS(headerWords_srcLo)
	VMOVDQU64 CE_HI, WORDS(headerWords_dstHi)
	VMOVDQU64 CE_LO, WORDS(headerWords_dstLo)
	JMP decide

compare:
	REQUIRE_EQUAL(WORDS(headerWords_srcHi), CE_HI)
	REQUIRE_EQUAL(WORDS(headerWords_srcLo), CE_LO)
	REQUIRE_EQUAL(WORDS(headerWords_dstHi), BR_HI)
	REQUIRE_EQUAL(WORDS(headerWords_dstLo), BR_LO)

decide:
	TAKE(set+16(FP), K1)
	VPTESTNMQ FAULTS, FAULTS, K1, K1
	VPBLENDMQ WORDS(headerWords_ip), SINK, K1, A
	VMOVDQU64 A, WORDS(headerWords_ip)
	VPMULUDQ.BCST OPERAND(wideOperands_trafficSize), C, C
	VPADDQ COUNTERS, C, C
	VPBLENDMQ C, SINK, K1, C
	VMOVDQU64 C, WORDS(headerWords_traffic)
	GIVE(K1, (SP))
	NEXT(end+24(FP), lanes)
	MOVQ (SP), AX
	MOVQ AX, ret+48(FP)
	VZEROUPPER
	RET

#define HEADER_END  Z19 // the last eight bytes of the Ethernet header
#define HEADER_REST X20
#define ODD_WORDS   K7

// COUNT adds a lane's packet to its Traffic.
#define COUNT(lane, place) \
	MOVQ (headerWords_size+8*lane)(DI)(CX*8), AX; \
	INCQ (place); \
	ADDQ AX, (Traffic_ToBytes-Traffic_ToPackets)(place)

// func rewriteWide(words *headerWords, way *wideWay, set lanes.Set, end int, frames *packet.Frame)
TEXT ·rewriteWide(SB), NOSPLIT, $0-40
	MOVQ         words+0(FP), DI
	MOVQ         way+8(FP), DX
	MOVQ         frames+32(FP), SI
	VPBROADCASTQ (wideWay_header+16)(DX), HEADER_END
	VMOVDQU64    (wideWay_header+4)(DX), HEADER_REST
	MOVL         $0xaa, AX
	KMOVB        AX, ODD_WORDS
	XORL         CX, CX

lanes:
	POINT(headerWords_ip, DI)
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
	TAKE(set+16(FP), K1)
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

	POINT(headerWords_traffic, DI)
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
