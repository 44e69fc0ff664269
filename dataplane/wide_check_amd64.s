#include "wide_amd64.h"

#define ROOM      Z10 // bytes from the IPv4 header to the end of what holds it
#define START     Z11
#define LINK      Z12
#define OUTER     Z13
#define LINK_LEN  Z16
#define IP_AT     Z17
#define TAG_BITS  Z18
#define TCP_FLAGS Z19
#define OWN_IPV4  Z20 // shuffles that pick the subscriber's address and port
#define OWN_PORT  Z21

// func checkWide(b *batch, way *wideWay, frames *packet.Frame, end int, generalFlags uint8) lanes.Set
TEXT ·checkWide(SB), NOSPLIT, $72-48
	MOVQ         b+0(FP), DI
	MOVQ         way+8(FP), DX
	MOVQ         frames+16(FP), SI
	MOVQ         $0, 64(SP)
	VPBROADCASTQ wideWay_linkLen(DX), LINK_LEN
	VPBROADCASTQ wideWay_ipAt(DX), IP_AT
	MOVQ         wideWay_linkLen(DX), AX
	LEAQ         (-14*8)(AX*8), AX
	VPBROADCASTQ AX, TAG_BITS
	MOVBLZX      generalFlags+32(FP), AX
	VPBROADCASTQ AX, TCP_FLAGS
	XORL         CX, CX

	VMOVDQU64 OPERAND(wideOperands_high32BE), OWN_IPV4
	VMOVDQU64 OPERAND(wideOperands_secondBE), OWN_PORT
	CMPB      wideWay_tunnelled(DX), $0
	JEQ       lanes
	VMOVDQU64 OPERAND(wideOperands_low32BE), OWN_IPV4
	VMOVDQU64 OPERAND(wideOperands_firstBE), OWN_PORT

lanes:
	READ_FRAMES
	VPSHUFB OPERAND(wideOperands_frameStart), FRAME, B
	VPADDQ  B, A, START
	POINT(START)
	VPSHUFB OPERAND(wideOperands_frameLength), FRAME, ROOM
	VPSUBQ  IP_AT, ROOM, ROOM

	// LinkPattern.Matches. Its second word is pieced together from two reads.
	XORL          BX, BX
	READ2(0, BX, A, LINK)
	MOVQ          wideWay_linkLen(DX), BX
	READ2(-4, BX, FIRST, SECOND)
	VPSLLQ        $16, A, A
	VPCMPEQQ.BCST wideWay_mac(DX), A, K1
	VPSRLQ        $32, LINK, LINK
	VPSRLQ        $16, FIRST, B
	VPSLLVQ       TAG_BITS, B, B
	VPTERNLOGQ.BCST $0xa8, wideWay_mask(DX), B, LINK // = (LINK | B) & mask
	VPCMPEQQ.BCST wideWay_want(DX), LINK, K1, K1

	CMPB wideWay_tunnelled(DX), $0
	JEQ  ipv4

	// FIRST and SECOND hold the start of the IPv6 header.
	VPANDQ.BCST   OPERAND(wideOperands_nextHeaderMask), SECOND, A
	VPCMPEQQ.BCST OPERAND(wideOperands_nextIsIPv4), A, K1, K1
	VPSHUFB       OPERAND(wideOperands_firstBE), SECOND, A
	VPCMPQ        AT_MOST, ROOM, A, K1, K1
	VMOVDQA64     A, ROOM
	VPSRLQ        $4, FIRST, OUTER // the traffic class, where IPv4 has its TOS
	READ2(8, BX, A, B)
	VMOVDQU64     A, WORDS(headerWords_srcHi)
	VMOVDQU64     B, WORDS(headerWords_srcLo)
	READ2(24, BX, A, B)
	VMOVDQU64     A, WORDS(headerWords_dstHi)
	VMOVDQU64     B, WORDS(headerWords_dstLo)
	MOVQ          wideWay_ipAt(DX), BX
	READ2(-4, BX, FIRST, SECOND)

	// Plain4.HasNoOptions, Plain6.KeepsECN
	VPANDQ.BCST   OPERAND(wideOperands_versionMask), FIRST, A
	VPCMPEQQ.BCST OPERAND(wideOperands_version4), A, K1, K1
	VPTESTMQ.BCST OPERAND(wideOperands_ect1), OUTER, K2
	VPXORQ.Z      FIRST, OUTER, K2, A
	VPTESTNMQ.BCST OPERAND(wideOperands_ecnMask), A, K1, K1

ipv4:
	READ2(12, BX, ADDRESSES, PORTS)
	VPSHUFB OPERAND(wideOperands_lastBE), FIRST, SIZE
	VPCMPQ  AT_MOST, ROOM, SIZE, K1, K1

	// Plain4.Forwardable
	VPTESTNMQ.BCST OPERAND(wideOperands_fragmentMask), SECOND, K1, K1
	VPTESTMQ.BCST  OPERAND(wideOperands_ttlAbove1), SECOND, K1, K1

	// Plain4.HasPorts: UDP in K2, and TCP in K3
	VPSHUFB       OPERAND(wideOperands_protocolByte), SECOND, A
	VPCMPEQQ.BCST OPERAND(wideOperands_udp), A, K2
	VPCMPQ.BCST   AT_LEAST, OPERAND(wideOperands_leastUDP), SIZE, K2, K2
	VPCMPEQQ.BCST OPERAND(wideOperands_tcp), A, K3
	VPCMPQ.BCST   AT_LEAST, OPERAND(wideOperands_leastTCP), SIZE, K3, K3
	CMPB          generalFlags+32(FP), $0
	JEQ           anyFlags
	READ1(33, BX, A)
	VPTESTNMQ     TCP_FLAGS, A, K3, K3

anyFlags:
	KORB  K2, K3, K2
	KANDB K2, K1, K1

	// Plain4.ValidChecksum: the header's five 32-bit words add up to a multiple of 0xffff.
	VPSRLQ       $32, FIRST, A
	VPSRLQ       $32, SECOND, B
	VPADDQ       B, A, A
	VPSRLQ       $32, ADDRESSES, B
	VPANDQ.BCST  OPERAND(wideOperands_low32), SECOND, C
	VPADDQ       C, B, B
	VPANDQ.BCST  OPERAND(wideOperands_low32), ADDRESSES, C
	VPADDQ       C, A, A
	VPADDQ       B, A, A
	VPMULLQ.BCST OPERAND(wideOperands_inverse), A, A
	VPCMPUQ.BCST AT_MOST, OPERAND(wideOperands_mostMultiples), A, K1, K1

	// On a one-armed port the other lanes belong to the other way.
	VPADDQ    IP_AT, START, A
	VMOVDQU64 A, K1, WORDS(headerWords_ip)
	VMOVDQU64 FIRST, K1, WORDS(headerWords_first)
	VMOVDQU64 SECOND, K1, WORDS(headerWords_second)
	VMOVDQU64 ADDRESSES, K1, WORDS(headerWords_addresses)
	VMOVDQU64 PORTS, K1, WORDS(headerWords_ports)
	VMOVDQU64 SIZE, K1, WORDS(headerWords_size)
	VPSHUFB   OWN_IPV4, ADDRESSES, A
	VPMOVQD   A, Y1
	VMOVDQU32 Y1, K1, QUERY(const_queryIPv4, 4)
	VPSHUFB   OWN_PORT, PORTS, A
	VPMOVQW   A, X1
	VMOVDQU16 X1, K1, QUERY(const_queryPort, 2)

	GIVE(K1, 64(SP))
	ADDQ $128, SI
	NEXT(end+24(FP), lanes)
	MOVQ 64(SP), AX
	MOVQ AX, ret+40(FP)
	VZEROUPPER
	RET
