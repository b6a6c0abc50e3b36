//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// The first four words of XXH3's secret, then its two multipliers.
DATA xxh3<>+0(SB)/8, $0xbe4ba423396cfeb8
DATA xxh3<>+8(SB)/8, $0x1cad21f72c81017c
DATA xxh3<>+16(SB)/8, $0xdb979083e96dd4de
DATA xxh3<>+24(SB)/8, $0x1f67b3b7a4a44072
DATA xxh3<>+32(SB)/8, $0x9e3779b185ebca87
DATA xxh3<>+40(SB)/8, $0x165667919e3779f9
GLOBL xxh3<>(SB), RODATA|NOPTR, $48

DATA one<>(SB)/8, $1
GLOBL one<>(SB), RODATA|NOPTR, $8

// FOLD leaves in DX the folded product of two words, each XORed with the secret.
#define FOLD(first, second, secret) \
	MOVQ first, AX                \
	MOVQ second, DX               \
	XORQ xxh3<>+secret(SB), AX    \
	XORQ xxh3<>+(secret+8)(SB), DX \
	MULQ DX                       \
	XORQ AX, DX

// HASH leaves in AX the XXH3 of the short key at R10, of length R11.
#define HASH \
	FOLD(-16(R10)(R11*1), -8(R10)(R11*1), 16) \
	IMULQ xxh3<>+32(SB), R11 \
	ADDQ  DX, R11            \
	FOLD((R10), 8(R10), 0)   \
	ADDQ  R11, DX            \
	MOVQ  DX, AX             \
	SHRQ  $37, DX            \
	XORQ  DX, AX             \
	IMULQ xxh3<>+40(SB), AX  \
	MOVQ  AX, DX             \
	SHRQ  $32, DX            \
	XORQ  DX, AX

// FILTER loads what LINE needs, from the filter in DI.
#define FILTER \
	MOVQ Table_Scale(DI), R8  \
	MOVQ (Table_Scale+8)(DI), CX \
	MOVQ Table_Bits(DI), DI

// LINE turns the hash in AX into the offset of its line, in DX.
#define LINE \
	MULQ  R8         \
	SHRXQ CX, DX, DX \
	SHLQ  $6, DX

#define SETUP \
	FILTER \
	VPBROADCASTQ one<>(SB), Y4

// LOCATE is LINE that also leaves the hash's bits in Y0 and Y1.
#define LOCATE \
	VMOVD        AX, X1                 \
	LINE                                \
	VPBROADCASTD X1, Y1                 \
	VPMULLD      ·salts(SB), Y1, Y1 \
	VPSRLD       $26, Y1, Y1            \
	VPMOVZXDQ    X1, Y0                 \
	VEXTRACTI128 $1, Y1, X1             \
	VPMOVZXDQ    X1, Y1                 \
	VPSLLVQ      Y0, Y4, Y0             \
	VPSLLVQ      Y1, Y4, Y1

#define SET \
	VPOR    (DI)(DX*1), Y0, Y0   \
	VPOR    32(DI)(DX*1), Y1, Y1 \
	VMOVDQU Y0, (DI)(DX*1)       \
	VMOVDQU Y1, 32(DI)(DX*1)

// HAS sets the zero flag if the line has all the bits.
#define HAS \
	VMOVDQU (DI)(DX*1), Y2   \
	VMOVDQU 32(DI)(DX*1), Y3 \
	VPANDN  Y0, Y2, Y0       \
	VPANDN  Y1, Y3, Y1       \
	VPOR    Y1, Y0, Y0       \
	VPTEST  Y0, Y0

// func addShortAVX2(t *Table, key []byte)
TEXT ·addShortAVX2(SB), NOSPLIT, $0-32
	MOVQ t+0(FP), DI
	MOVQ key_base+8(FP), R10
	MOVQ key_len+16(FP), R11
	HASH
	SETUP
	LOCATE
	SET
	VZEROUPPER
	RET

// func hasShortAVX2(t *Table, key []byte) bool
TEXT ·hasShortAVX2(SB), NOSPLIT, $0-33
	MOVQ  t+0(FP), DI
	MOVQ  key_base+8(FP), R10
	MOVQ  key_len+16(FP), R11
	HASH
	SETUP
	LOCATE
	HAS
	SETEQ ret+32(FP)
	VZEROUPPER
	RET

// func hashShortKeys(t *Table, hashes *[batchKeys]uint64, keys [][]byte) int
TEXT ·hashShortKeys(SB), NOSPLIT, $0-48
	MOVQ t+0(FP), DI
	MOVQ hashes+8(FP), R9
	MOVQ keys_base+16(FP), SI
	FILTER
	XORL BX, BX
	JMP  more

next:
	MOVQ       (SI), R10
	MOVQ       8(SI), R11
	LEAQ       -const_leastShortKey(R11), AX
	CMPQ       AX, $(const_mostShortKey-const_leastShortKey)
	JHI        done
	HASH
	MOVQ       AX, (R9)(BX*8)
	LINE
	PREFETCHT0 (DI)(DX*1)
	ADDQ       $24, SI
	INCQ       BX

more:
	CMPQ BX, keys_len+24(FP)
	JLT  next

done:
	MOVQ BX, ret+40(FP)
	RET

// func addHashesAVX2(t *Table, hashes []uint64)
TEXT ·addHashesAVX2(SB), NOSPLIT, $0-32
	MOVQ t+0(FP), DI
	MOVQ hashes_base+8(FP), SI
	MOVQ hashes_len+16(FP), BX
	SETUP
	JMP  more

next:
	MOVQ (SI), AX
	LOCATE
	SET
	ADDQ $8, SI

more:
	DECQ BX
	JGE  next
	VZEROUPPER
	RET

// func hasHashesAVX2(t *Table, hashes []uint64, found *bool)
TEXT ·hasHashesAVX2(SB), NOSPLIT, $0-40
	MOVQ t+0(FP), DI
	MOVQ hashes_base+8(FP), SI
	MOVQ hashes_len+16(FP), BX
	MOVQ found+32(FP), R9
	SETUP
	JMP  more

next:
	MOVQ  (SI), AX
	LOCATE
	HAS
	SETEQ (R9)
	ADDQ  $8, SI
	INCQ  R9

more:
	DECQ BX
	JGE  next
	VZEROUPPER
	RET
