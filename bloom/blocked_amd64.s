//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// SETUP puts a 1 in each word of Y4.
#define SETUP \
	VPCMPEQD Y4, Y4, Y4 \
	VPSRLQ   $63, Y4, Y4

// MASKS turns the hash at SI into its line's bits, in Y0 and Y1.
#define MASKS \
	VPBROADCASTD (SI), Y1                \
	VPMULLD      ·lineSalts(SB), Y1, Y1  \
	VPSRLD       $26, Y1, Y1             \
	VPMOVZXDQ    X1, Y0                  \
	VEXTRACTI128 $1, Y1, X1              \
	VPMOVZXDQ    X1, Y1                  \
	VPSLLVQ      Y0, Y4, Y0              \
	VPSLLVQ      Y1, Y4, Y1

// SET sets those bits in the line at DX.
#define SET \
	VPOR    (DX), Y0, Y0   \
	VPOR    32(DX), Y1, Y1 \
	VMOVDQU Y0, (DX)       \
	VMOVDQU Y1, 32(DX)

// HAS sets the zero flag if the line at DX has all those bits.
#define HAS \
	VMOVDQU (DX), Y2   \
	VMOVDQU 32(DX), Y3 \
	VPANDN  Y0, Y2, Y0 \
	VPANDN  Y1, Y3, Y1 \
	VPOR    Y1, Y0, Y0 \
	VPTEST  Y0, Y0

// FILTER loads what LINE needs from the filter in AX.
#define FILTER \
	MOVQ (Blocked_bits+bitArray_words)(AX), DI \
	MOVQ (Blocked_scale+scale_span)(AX), R8    \
	MOVQ (Blocked_scale+scale_folds)(AX), CX

// LINE points DX at the line of the hash at SI.
#define LINE \
	MOVQ (SI), AX \
	MULQ R8       \
	SHRQ CX, DX   \
	SHLQ $6, DX   \
	ADDQ DI, DX

// func blockedAddAVX2(f *Blocked, hash uint64)
TEXT ·blockedAddAVX2(SB), NOSPLIT, $0-16
	MOVQ f+0(FP), AX
	LEAQ hash+8(FP), SI
	FILTER
	SETUP
	LINE
	MASKS
	SET
	VZEROUPPER
	RET

// func blockedHasAVX2(f *Blocked, hash uint64) bool
TEXT ·blockedHasAVX2(SB), NOSPLIT, $0-17
	MOVQ  f+0(FP), AX
	LEAQ  hash+8(FP), SI
	FILTER
	SETUP
	LINE
	MASKS
	HAS
	SETEQ ret+16(FP)
	VZEROUPPER
	RET

// func linesAddAVX2(f *Blocked, hashes []uint64)
TEXT ·linesAddAVX2(SB), NOSPLIT, $0-32
	MOVQ f+0(FP), AX
	MOVQ hashes_base+8(FP), SI
	MOVQ hashes_len+16(FP), BX
	FILTER
	SETUP
	JMP  more

next:
	LINE
	MASKS
	SET
	ADDQ $8, SI

more:
	DECQ BX
	JGE  next
	VZEROUPPER
	RET

// func linesHaveAVX2(f *Blocked, hashes []uint64, found []bool)
TEXT ·linesHaveAVX2(SB), NOSPLIT, $0-56
	MOVQ f+0(FP), AX
	MOVQ hashes_base+8(FP), SI
	MOVQ hashes_len+16(FP), BX
	MOVQ found_base+32(FP), R9
	FILTER
	SETUP
	JMP  more

next:
	LINE
	MASKS
	HAS
	SETEQ (R9)
	ADDQ  $8, SI
	INCQ  R9

more:
	DECQ BX
	JGE  next
	VZEROUPPER
	RET
