#include "wide_amd64.h"

// These routines take one frame at a time: what is left to do is mostly to copy.
//
// An IP header starts two bytes past a multiple of four. On AMD, a store that starts
// there too takes five cycles if it crosses a 32-byte boundary. So long stores start
// two bytes off the fields.

#define IP       AX // the IPv4 header
#define ROW      BX // the entry's offset in ROWS
#define SIZE     DX
#define QUERIES  R8
#define BLOCKS   R9
#define ROWS     R10 // policies or translations
#define COUNTERS R11
#define LEFT     R12
#define SUM      R13
#define TEMP     R14
#define TWICE    R15 // the lane, for arrays of 16-byte elements

#define IP_AT        0(SP)
#define PORT_AND_TAG 8(SP)

#define CE         X0
#define FAR        X1 // the IPv6 address at the other end
#define SWAP       X2
#define LINK_START X3 // 16 bytes of linkHeader, from 22 before its end
#define LINK_END   X4 // its last eight

#define BEGIN(rows, verdict) \
	MOVQ    words+0(FP), DI; \
	MOVQ    way+8(FP), AX; \
	VMOVDQU (wideWay_linkHeader+2)(AX), LINK_START; \
	VMOVQ   (wideWay_linkHeader+16)(AX), LINK_END; \
	MOVBLZX wideWay_port(AX), TEMP; \
	ORL     $(verdict<<8), TEMP; \
	MOVL    TEMP, PORT_AND_TAG; \
	MOVQ    wideWay_ipAt(AX), TEMP; \
	MOVQ    TEMP, IP_AT; \
	MOVQ    frames+16(FP), SI; \
	MOVQ    tables+24(FP), AX; \
	MOVQ    wideTables_queries(AX), QUERIES; \
	MOVQ    wideTables_blocks(AX), BLOCKS; \
	MOVQ    rows(AX), ROWS; \
	MOVQ    wideTables_counters(AX), COUNTERS; \
	MOVQ    set+32(FP), LEFT; \
	MOVQ    LEFT, done+40(FP); \
	VMOVDQU OPERAND(wideOperands_swap64), SWAP

// ADMIT takes the first lane that is left, and finds its packet and subscriber,
// unless the packet is above a limit or the far end may be a subscriber too.
#define ADMIT(rowSize, limit) \
	TZCNTQ  LEFT, CX; \
	IMUL3L  $rowSize, const_queryEntry(QUERIES)(CX*4), ROW; \
	MOVL    WORDS(headerWords_size), SIZE; \
	CMPW    SIZE, limit(ROWS)(ROW*1); \
	JHI     refuse; \
	MOVL    WORDS(headerWords_farBlock), TEMP; \
	MOVBLZX (BLOCKS)(TEMP*1), TEMP; \
	CMPL    TEMP, $const_outsideBlock; \
	JCS     refuse; \
	LEAQ    (CX)(CX*1), TWICE; \
	MOVWLZX FRAME_EXTENT(SI)(TWICE*8), IP; \
	ADDQ    FRAME_MEM(SI)(TWICE*8), IP; \
	ADDQ    IP_AT, IP; \
	VMOVDQU const_queryIPv6(QUERIES)(TWICE*8), CE; \
	VPSHUFB SWAP, CE, CE

#define DECREMENT_TTL \
	MOVL WORDS(headerWords_third), TEMP; \
	MOVL TEMP, 8(IP)

// LAUNCH sends the frame on its way with the extent in TEMP, and counts it.
#define LAUNCH(packets, bytes) \
	MOVL   TEMP, FRAME_EXTENT(SI)(TWICE*8); \
	MOVL   PORT_AND_TAG, TEMP; \
	MOVW   TEMP, FRAME_PORT(SI)(TWICE*8); \
	IMUL3L $Traffic__size, const_queryEntry(QUERIES)(CX*4), TEMP; \
	INCQ   packets(COUNTERS)(TEMP*1); \
	ADDQ   SIZE, bytes(COUNTERS)(TEMP*1)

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
TEXT ·encapsulateWide(SB), NOSPLIT, $16-48
	BEGIN(wideTables_policies, const_encapsulated)

lane:
	ADMIT(policy__size, policy_shortMax)
	VMOVHPS  headerWords_tunnel(DI)(CX*8), LINK_END, X6
	VMOVDQU  policy_br(ROWS)(ROW*1), FAR
	VMOVD    (IP), X7
	VPALIGNR $2, X6, FAR, X6
	VPALIGNR $2, FAR, CE, FAR
	VPALIGNR $2, CE, X7, CE
	VMOVDQU  LINK_START, -62(IP)
	VMOVDQU  X6, -46(IP)
	VMOVDQU  FAR, -30(IP)
	VMOVDQU  CE, -14(IP)
	DECREMENT_TTL
	MOVL     WORDS(headerWords_extent), TEMP
	LAUNCH(Traffic_ToPackets, Traffic_ToBytes)
	REPEAT

// func decapsulateWide(words *headerWords, way *wideWay, frames *packet.Frame, tables *wideTables, set lanes.Set) (done lanes.Set)
TEXT ·decapsulateWide(SB), NOSPLIT, $16-48
	BEGIN(wideTables_policies, const_decapsulated)

lane:
	ADMIT(policy__size, policy_wideFrom)
	VMOVDQU policy_br(ROWS)(ROW*1), FAR
	VPXOR   -32(IP), CE, CE
	VPXOR   -16(IP), FAR, FAR
	VPOR    FAR, CE, CE
	VPTEST  CE, CE
	JNZ     refuse
	VMOVDQU LINK_START, -22(IP)
	VMOVQ   LINK_END, -8(IP)
	DECREMENT_TTL
	MOVL    WORDS(headerWords_extent), TEMP
	LAUNCH(Traffic_FromPackets, Traffic_FromBytes)
	REPEAT

#define DMR(name) (translation_wide+name)(ROWS)(ROW*1)

// FIELD is where the transport checksum lies behind IP, once ROW is free.
#define FIELD        BX
#define UDP_CHECKSUM 26
#define TCP_CHECKSUM 36

// func translateWide(words *headerWords, way *wideWay, frames *packet.Frame, tables *wideTables, set lanes.Set) (done lanes.Set)
TEXT ·translateWide(SB), NOSPLIT, $16-48
	BEGIN(wideTables_translations, const_translatedToIPv6)

lane:
	ADMIT(translation__size, translation_shortTo)
	CMPB    TEMP, DMR(wideDMR_leastBlock)
	JCS     refuse
	VMOVD   12(IP), FAR
	VPSHUFB DMR(wideDMR_shuffle), FAR, FAR
	VPOR    DMR(wideDMR_prefix), FAR, FAR

	MOVL    $UDP_CHECKSUM, FIELD
	MOVL    $TCP_CHECKSUM, TEMP
	CMPB    9(IP), $const_protoTCP
	CMOVLEQ TEMP, FIELD
	MOVWLZX (IP)(FIELD*1), TEMP
	TESTL   TEMP, TEMP
	JZ      refuse

	// Plain.adjust: the old addresses leave the sum, and the new ones join it.
	MOVQ    12(IP), SUM
	ADDQ    TEMP, SUM
	ADCQ    $0, SUM
	NOTQ    SUM
	VMOVDQU LINK_START, -42(IP)
	VMOVQ   LINK_END, -28(IP)
	VMOVDQU FAR, -12(IP)
	VMOVDQU CE, 4(IP)
	ADDQ    -12(IP), SUM
	ADCQ    -4(IP), SUM
	ADCQ    4(IP), SUM
	ADCQ    12(IP), SUM
	ADCQ    $0, SUM
	RORXQ   $32, SUM, TEMP
	ADDQ    TEMP, SUM
	SHRQ    $32, SUM
	RORXL   $16, SUM, TEMP
	ADDL    TEMP, SUM
	NOTL    SUM
	SHRL    $16, SUM
	JNZ     write
	CMPL    FIELD, $UDP_CHECKSUM
	JNE     write
	DECL    SUM // UDP's other zero

write:
	MOVW    SUM, (IP)(FIELD*1)
	MOVL    headerWords_tunnel(DI)(CX*8), TEMP
	ANDL    $0xf0ff, TEMP // version and class, without the flow label
	MOVL    TEMP, -20(IP)
	LEAL    -20(SIZE), TEMP
	SHLL    $16, TEMP
	MOVW    WORDS(headerWords_third), TEMP // protocol and TTL
	BSWAPL  TEMP
	MOVL    TEMP, -16(IP)
	MOVL    WORDS(headerWords_extent), TEMP
	ADDL    $const_shortOfTunnel, TEMP
	LAUNCH(Traffic_ToPackets, Traffic_ToBytes)
	REPEAT
