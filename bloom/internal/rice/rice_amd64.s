//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// AX holds the next R9 bits, inverted and at the top, so that LZCNT reads a
// quotient. REFILL brings them to 56 or more from SI. Its address is known a
// round ahead, so the codes never wait for the load.
#define REFILL \
	MOVQ   (SI), DX   \
	BSWAPQ DX         \
	NOTQ   DX         \
	SHRXQ  R9, DX, DX \
	ORQ    DX, AX     \
	MOVL   R9, DX     \
	XORL   $63, DX    \
	SHRL   $3, DX     \
	ADDQ   DX, SI     \
	ORL    $56, R9

// VALUE adds a gap to R10. code starts with the gap's inverted zero and low bits.
#define VALUE(quotient, code) \
	SHRXQ R14, code, code        \
	SHLXQ R8, quotient, quotient \
	ADDQ  R11, quotient          \
	SUBQ  code, quotient         \
	ADDQ  quotient, R10

// func fillPairs(r *Reader, values []uint64, limit uint64) int
TEXT ·fillPairs(SB), NOSPLIT, $0-48
	MOVQ  r+0(FP), BX
	MOVQ  Reader_Value(BX), R10
	MOVQ  Reader_Shift(BX), R8
	LEAQ  1(R8), R15
	MOVL  $63, R14
	SUBQ  R8, R14
	MOVQ  $-1, R11
	BZHIQ R15, R11, R11
	MOVQ  values_base+8(FP), DI
	MOVQ  values_len+16(FP), R13
	LEAQ  -16(DI)(R13*8), R13     // the last place for a pair
	MOVQ  Reader_Data(BX), SI
	MOVQ  (Reader_Data+8)(BX), R12
	LEAQ  -8(SI)(R12*1), R12      // the last place for a load
	MOVQ  Reader_Pos(BX), CX
	MOVQ  CX, DX
	SHRQ  $3, DX
	ADDQ  DX, SI
	XORL  AX, AX
	XORL  R9, R9
	REFILL
	ANDL  $7, CX
	SHLXQ CX, AX, AX
	SUBQ  CX, R9

pair:
	CMPQ SI, R12
	JHI  done
	CMPQ DI, R13
	JHI  done
	CMPQ R10, limit+32(FP)
	JCC  done
	REFILL

	// CX and BX are the two quotients, and DX starts with the second code.
	LZCNTQ AX, CX
	SHLXQ  R15, AX, DX
	SHLXQ  CX, DX, DX
	LZCNTQ DX, BX
	SUBQ   R15, R9
	SUBQ   R15, R9
	SUBQ   CX, R9
	SUBQ   BX, R9
	JLT    tooLong

	SHLXQ CX, AX, AX
	VALUE(CX, AX)
	MOVQ  R10, (DI)
	SHLXQ BX, DX, DX
	SHLXQ R15, DX, AX
	VALUE(BX, DX)
	MOVQ  R10, 8(DI)
	ADDQ  $16, DI
	JMP   pair

tooLong:
	LEAQ (R9)(R15*2), R9
	ADDQ CX, R9
	ADDQ BX, R9

done:
	MOVQ r+0(FP), BX
	SUBQ Reader_Data(BX), SI
	SHLQ $3, SI
	SUBQ R9, SI
	MOVQ SI, Reader_Pos(BX)
	MOVQ R10, Reader_Value(BX)
	SUBQ values_base+8(FP), DI
	SHRQ $3, DI
	MOVQ DI, ret+40(FP)
	RET
