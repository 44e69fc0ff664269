// Macros for AVX-512 routines that hold one 64-bit word of each of eight lanes in a
// register. They take the place of gather and scatter instructions, which cost
// several times as much on AMD, and on Intel with the Downfall mitigation.
//
// A routine keeps the number of its first lane in CX, and each lane's place, which
// it reads and writes, in R8 to R15. The macros clobber AX, Z30 and Z31.
//
// The go command does not see changes to this file: after one, build with -a.

// POINT takes the places from an array of words at base + array.
#define POINT(array, base) \
	MOVQ (array+0)(base)(CX*8), R8; \
	MOVQ (array+8)(base)(CX*8), R9; \
	MOVQ (array+16)(base)(CX*8), R10; \
	MOVQ (array+24)(base)(CX*8), R11; \
	MOVQ (array+32)(base)(CX*8), R12; \
	MOVQ (array+40)(base)(CX*8), R13; \
	MOVQ (array+48)(base)(CX*8), R14; \
	MOVQ (array+56)(base)(CX*8), R15

// POINT_AT_ROWS makes them rows of a table, by an array of 32-bit row numbers.
#define POINT_AT_ROWS(array, base, rowSize) \
	IMUL3L $rowSize, (array+0)(base)(CX*4), R8; \
	IMUL3L $rowSize, (array+4)(base)(CX*4), R9; \
	IMUL3L $rowSize, (array+8)(base)(CX*4), R10; \
	IMUL3L $rowSize, (array+12)(base)(CX*4), R11; \
	IMUL3L $rowSize, (array+16)(base)(CX*4), R12; \
	IMUL3L $rowSize, (array+20)(base)(CX*4), R13; \
	IMUL3L $rowSize, (array+24)(base)(CX*4), R14; \
	IMUL3L $rowSize, (array+28)(base)(CX*4), R15

#define READ16(at, base) \
	VMOVDQU64    at(base)(R8*1), X30; \
	VMOVDQU64    at(base)(R9*1), X31; \
	VINSERTI32X4 $1, at(base)(R10*1), Y30, Y30; \
	VINSERTI32X4 $1, at(base)(R11*1), Y31, Y31; \
	VINSERTI32X4 $2, at(base)(R12*1), Z30, Z30; \
	VINSERTI32X4 $2, at(base)(R13*1), Z31, Z31; \
	VINSERTI32X4 $3, at(base)(R14*1), Z30, Z30; \
	VINSERTI32X4 $3, at(base)(R15*1), Z31, Z31

// READ2 loads the two words at base + place + at.
#define READ2(at, base, first, second) \
	READ16(at, base); \
	VPUNPCKLQDQ Z31, Z30, first; \
	VPUNPCKHQDQ Z31, Z30, second

// READ1 keeps only the first word. Sixteen bytes must still be readable.
#define READ1(at, base, first) \
	READ16(at, base); \
	VPUNPCKLQDQ Z31, Z30, first

// WRITE2 stores two words at place + at.
#define WRITE2(at, first, second) \
	VPUNPCKLQDQ   second, first, Z30; \
	VPUNPCKHQDQ   second, first, Z31; \
	VMOVDQU64     X30, at(R8); \
	VMOVDQU64     X31, at(R9); \
	VEXTRACTI32X4 $1, Z30, at(R10); \
	VEXTRACTI32X4 $1, Z31, at(R11); \
	VEXTRACTI32X4 $2, Z30, at(R12); \
	VEXTRACTI32X4 $2, Z31, at(R13); \
	VEXTRACTI32X4 $3, Z30, at(R14); \
	VEXTRACTI32X4 $3, Z31, at(R15)

// WRITE_ALL stores the same 16 bytes for every lane.
#define WRITE_ALL(at, x) \
	VMOVDQU64 x, at(R8); \
	VMOVDQU64 x, at(R9); \
	VMOVDQU64 x, at(R10); \
	VMOVDQU64 x, at(R11); \
	VMOVDQU64 x, at(R12); \
	VMOVDQU64 x, at(R13); \
	VMOVDQU64 x, at(R14); \
	VMOVDQU64 x, at(R15)

// FILL gives every lane the same constant.
#define FILL(constant, z) \
	MOVQ         constant, AX; \
	VPBROADCASTQ AX, z

// TAKE makes k the current lanes of a set.
#define TAKE(set, k) \
	SHRXQ CX, set, AX; \
	KMOVB AX, k

// GIVE adds the lanes of k to a set.
#define GIVE(k, set) \
	KMOVB k, AX; \
	SHLXQ CX, AX, AX; \
	ORQ   AX, set

// NEXT moves on to the next lanes, and jumps to label while they start below end.
#define NEXT(end, label) \
	ADDQ $8, CX; \
	CMPQ CX, end; \
	JLT  label
