#include "wide_amd64.h"

#define ROOM      Z10 // bytes from the IPv4 header to the end of what holds it
#define IP        Z11
#define LINK      Z12
#define OUTER     Z13
#define IP_AT     Z17
#define TAG_BITS  Z18
#define TCP_FLAGS Z19
#define OWN_IPV4  Z20 // shuffles that pick the subscriber's address and port
#define OWN_PORT  Z21
#define FAR_BLOCK Z22 // and the /16 of the address on the Internet

#define POINT_AT_FRAME(lane, place) \
	MOVWLZX (16*lane+8)(SI), place; \
	ADDQ    (16*lane)(SI), place

// func checkWide(words *headerWords, way *wideWay, frames *packet.Frame, queries *rules.Batch, end int, generalFlags uint8) lanes.Set
TEXT ·checkWide(SB), NOSPLIT, $8-56
	MOVQ         words+0(FP), DI
	MOVQ         way+8(FP), DX
	MOVQ         frames+16(FP), SI
	MOVQ         $0, (SP)
	VPBROADCASTQ wideWay_ipAt(DX), IP_AT
	MOVQ         wideWay_linkLen(DX), AX
	LEAQ         (-14*8)(AX*8), AX
	VPBROADCASTQ AX, TAG_BITS
	MOVBLZX      generalFlags+40(FP), AX
	VPBROADCASTQ AX, TCP_FLAGS
	XORL         CX, CX

	VMOVDQU64 OPERAND(wideOperands_high32BE), OWN_IPV4
	VMOVDQU64 OPERAND(wideOperands_secondBE), OWN_PORT
	VMOVDQU64 OPERAND(wideOperands_firstBE), FAR_BLOCK
	CMPB      wideWay_tunnelled(DX), $0
	JEQ       lanes
	VMOVDQU64 OPERAND(wideOperands_low32BE), OWN_IPV4
	VMOVDQU64 OPERAND(wideOperands_firstBE), OWN_PORT
	VMOVDQU64 OPERAND(wideOperands_thirdBE), FAR_BLOCK

lanes:
	POINT_AT_FRAME(0, R8)
	POINT_AT_FRAME(1, R9)
	POINT_AT_FRAME(2, R10)
	POINT_AT_FRAME(3, R11)
	POINT_AT_FRAME(4, R12)
	POINT_AT_FRAME(5, R13)
	POINT_AT_FRAME(6, R14)
	POINT_AT_FRAME(7, R15)
	READ_FRAMES
	VPSHUFB OPERAND(wideOperands_frameStart), FRAME, B
	VPADDQ  B, A, IP
	VPADDQ  IP_AT, IP, IP
	VPSHUFB OPERAND(wideOperands_frameLength), FRAME, ROOM
	VPSUBQ  IP_AT, ROOM, ROOM

	// LinkPattern.Matches. Its second word is pieced together from two reads.
	XORL BX, BX
	READ2(0, BX, A, LINK)
	MOVQ wideWay_linkLen(DX), BX
	READ2(-4, BX, FIRST, SECOND)
	VPSLLQ $16, A, A
	VPXORQ.BCST wideWay_mac(DX), A, FAULTS
	VPSRLQ $32, LINK, LINK
	VPSRLQ $16, FIRST, B
	VPSLLVQ TAG_BITS, B, B
	VPTERNLOGQ.BCST $0xa8, wideWay_mask(DX), B, LINK // = (LINK | B) & mask
	REQUIRE_IS(wideWay_want(DX), LINK)

	CMPB wideWay_tunnelled(DX), $0
	JEQ  ipv4

	// FIRST and SECOND hold the start of the IPv6 header.
	VPANDQ.BCST OPERAND(wideOperands_nextHeaderMask), SECOND, A
	REQUIRE_IS(OPERAND(wideOperands_nextIsIPv4), A)
	VPSHUFB OPERAND(wideOperands_firstBE), SECOND, A
	VPSUBQ A, ROOM, B
	REQUIRE_NOT_NEGATIVE(B)
	VMOVDQA64 A, ROOM
	VPSRLQ $4, FIRST, OUTER // the traffic class, where IPv4 has its TOS
	VPTESTMQ.BCST OPERAND(wideOperands_ect1), OUTER, K2
	READ2(8, BX, A, B)
	VMOVDQU64 A, WORDS(headerWords_srcHi)
	VMOVDQU64 B, WORDS(headerWords_srcLo)
	READ2(24, BX, A, B)
	VMOVDQU64 A, WORDS(headerWords_dstHi)
	VMOVDQU64 B, WORDS(headerWords_dstLo)
	MOVQ wideWay_ipAt(DX), BX
	READ2(-4, BX, FIRST, SECOND)

	// Plain4.HasNoOptions, Plain6.KeepsECN
	VPANDQ.BCST OPERAND(wideOperands_versionMask), FIRST, A
	REQUIRE_IS(OPERAND(wideOperands_version4), A)
	VPXORQ.Z FIRST, OUTER, K2, A
	REQUIRE_CLEAR(OPERAND(wideOperands_ecnMask), A)

ipv4:
	READ2(12, BX, ADDRESSES, PORTS)
	VPSHUFB OPERAND(wideOperands_lastBE), FIRST, SIZE
	VPSUBQ SIZE, ROOM, A
	REQUIRE_NOT_NEGATIVE(A)

	// Plain4.Forwardable
	REQUIRE_CLEAR(OPERAND(wideOperands_fragmentMask), SECOND)
	VPANDQ.BCST OPERAND(wideOperands_ttlAbove1), SECOND, A
	VPSUBQ.BCST OPERAND(wideOperands_one), A, A
	REQUIRE_NOT_NEGATIVE(A)

	// Plain4.HasPorts. TCP is in K2, and all else must be UDP.
	VPSHUFB OPERAND(wideOperands_protocolByte), SECOND, A
	VPCMPEQQ.BCST OPERAND(wideOperands_tcp), A, K2
	VPSUBQ.BCST OPERAND(wideOperands_leastUDP), SIZE, B
	VPSUBQ.BCST OPERAND(wideOperands_leastTCP), SIZE, K2, B
	VPBROADCASTQ OPERAND(wideOperands_udp), K2, A
	REQUIRE_NOT_NEGATIVE(B)
	REQUIRE_IS(OPERAND(wideOperands_udp), A)
	CMPB generalFlags+40(FP), $0
	JEQ  checksum
	READ1(33, BX, A)
	VPTERNLOGQ $0xf8, TCP_FLAGS, A, K2, FAULTS // |= TCP_FLAGS & A

checksum:
	// Plain4.ValidChecksum: the header's five 32-bit words add up to a multiple of 0xffff.
	VPSRLQ $32, FIRST, A
	VPSRLQ $32, SECOND, B
	VPADDQ B, A, A
	VPSRLQ $32, ADDRESSES, B
	VPANDQ.BCST OPERAND(wideOperands_low32), SECOND, C
	VPADDQ C, A, A
	VPANDQ.BCST OPERAND(wideOperands_low32), ADDRESSES, C
	VPADDQ C, B, B
	VPADDQ B, A, A
	VPMULLQ.BCST OPERAND(wideOperands_inverse), A, A
	REQUIRE_CLEAR(OPERAND(wideOperands_inexact), A)

	VMOVDQU64 IP, WORDS(headerWords_ip)
	VMOVDQU64 FIRST, WORDS(headerWords_first)
	VMOVDQU64 SECOND, WORDS(headerWords_second)
	VMOVDQU64 ADDRESSES, WORDS(headerWords_addresses)
	VMOVDQU64 PORTS, WORDS(headerWords_ports)
	VMOVDQU64 SIZE, WORDS(headerWords_size)
	VPSHUFB FAR_BLOCK, ADDRESSES, A
	VPMOVQD A, headerWords_farBlock(DI)(CX*4)

	// On a one-armed port, the other lanes may hold the queries of the other way.
	VPTESTNMQ FAULTS, FAULTS, K1
	MOVQ queries+24(FP), BX
	VPSHUFB OWN_IPV4, ADDRESSES, A
	VMOVDQU32 const_queryIPv4(BX)(CX*4), Y2
	VPMOVQD A, K1, Y2
	VMOVDQU32 Y2, const_queryIPv4(BX)(CX*4)
	VPSHUFB OWN_PORT, PORTS, A
	VMOVDQU16 const_queryPort(BX)(CX*2), X2
	VPMOVQW A, K1, X2
	VMOVDQU16 X2, const_queryPort(BX)(CX*2)

	GIVE(K1, (SP))
	ADDQ $128, SI
	NEXT(end+32(FP), lanes)
	MOVQ (SP), AX
	MOVQ AX, ret+48(FP)
	VZEROUPPER
	RET
