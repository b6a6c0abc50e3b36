//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// REMIX is hashing.Remix of DX.
#define REMIX \
	XORQ  R12, DX     \
	MULXQ R13, AX, DX \
	XORQ  AX, DX

// WINDOW takes a bucket. It leaves there the bucket's first byte, in shift its
// first bit in that, and in slots its slots.
#define WINDOW(bucket, shift, slots) \
	IMULQ Table_stride(DI), bucket \
	MOVL  bucket, shift            \
	ANDL  $7, shift                \
	SHRQ  $3, bucket               \
	SHRXQ shift, (SI)(bucket*1), slots

// LOCATE leaves the fingerprint in BX, and a WINDOW of each bucket in R8, R10
// and AX and in R9, R11 and DX. It goes to other for a table that it cannot take.
#define LOCATE \
	MOVQ    t+0(FP), DI                  \
	CMPB    Table_assembly(DI), $0       \
	JEQ     other                        \
	MOVQ    hash+8(FP), DX               \
	MOVQ    Table_Bits(DI), SI           \
	MOVQ    Table_Buckets(DI), CX        \
	MOVQ    $const_golden, R12           \
	MOVQ    $const_remixMultiplier, R13  \
	MULXQ   CX, R8, R8                   \
	REMIX                                \
	MULXQ   Table_mask(DI), DX, DX       \
	INCQ    DX                           \
	MOVQ    DX, BX                       \
	REMIX                                \
	IMULQ   R12, DX                      \
	MULXQ   CX, R9, R9                   \
	SUBQ    R8, R9                       \
	LEAQ    (R9)(CX*1), CX               \
	CMOVQCS CX, R9                       \
	WINDOW(R8, R10, AX)                  \
	WINDOW(R9, R11, DX)

// ZEROS is Table.zeros, but for the mask of the top bits.
#define ZEROS(slots) \
	MOVQ  slots, CX          \
	SUBQ  Table_lows(DI), CX \
	ANDNQ CX, slots, slots

// func has(t *Table, hash uint64) bool
TEXT ·has(SB), NOSPLIT, $0-17
	LOCATE
	IMULQ Table_lows(DI), BX
	XORQ  BX, AX
	XORQ  BX, DX
	ZEROS(AX)
	ZEROS(DX)
	ORQ   DX, AX
	TESTQ AX, Table_tops(DI)
	SETNE ret+16(FP)
	RET

other:
	JMP ·hasGo(SB)

// func add(t *Table, hash uint64) bool
TEXT ·add(SB), NOSPLIT, $0-17
	LOCATE
	ZEROS(AX)
	ZEROS(DX)
	ANDQ   Table_tops(DI), AX
	ANDQ   Table_tops(DI), DX
	MOVQ   AX, CX
	ORQ    DX, CX
	JEQ    other
	TZCNTQ CX, CX // the last bit of the emptier bucket's first free slot

	// The fingerprint goes to the first bucket if that has this slot free.
	LEAQ    1(CX), DX
	SUBQ    Table_Width(DI), DX
	SHLXQ   DX, BX, BX
	XORL    DX, DX
	BTQ     CX, AX
	CMOVQCS BX, DX
	XORQ    DX, BX
	SHLXQ   R10, DX, DX
	SHLXQ   R11, BX, BX
	XORQ    DX, (SI)(R8*1)
	XORQ    BX, (SI)(R9*1)
	MOVB    $1, ret+16(FP)
	RET

other:
	JMP ·addGo(SB)
