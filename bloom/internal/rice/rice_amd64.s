//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// func fillShortBMI2(r *Reader, values []uint64, limit uint64) int
TEXT ·fillShortBMI2(SB), NOSPLIT, $0-48
	MOVQ r+0(FP), R13
	MOVQ Reader_Data(R13), SI
	MOVQ Reader_Shift(R13), R8
	MOVQ Reader_Pos(R13), R9
	MOVQ Reader_Value(R13), R10
	MOVQ values_base+8(FP), DI
	XORL BX, BX

window:
	// AX is the window, from bit R11 of the data.
	MOVQ   R9, R11
	MOVQ   R9, DX
	SHRQ   $3, DX
	ADDQ   $8, DX
	CMPQ   DX, (Reader_Data+8)(R13)
	JHI    done
	MOVQ   -8(SI)(DX*1), AX
	BSWAPQ AX
	MOVL   R9, CX
	ANDL   $7, CX
	SHLXQ  CX, AX, AX
	LEAQ   const_windowBits(R9), R12

code:
	CMPQ BX, values_len+16(FP)
	JGE  done
	CMPQ R10, limit+32(FP)
	JCC  done

	// CX is the quotient, and DX where the code ends.
	MOVQ   AX, CX
	NOTQ   CX
	LZCNTQ CX, CX
	LEAQ   1(CX)(R8*1), R15
	LEAQ   (R9)(R15*1), DX
	CMPQ   DX, R12
	JHI    spent
	MOVQ   DX, R9

	SHLXQ R8, CX, CX
	ADDQ  CX, R10
	MOVQ  R15, DX
	NEGQ  DX
	SHRXQ DX, AX, DX
	BZHIQ R8, DX, DX
	ADDQ  DX, R10
	MOVQ  R10, (DI)(BX*8)
	SHLXQ R15, AX, AX
	INCQ  BX
	JMP   code

spent:
	CMPQ R9, R11
	JNE  window

done:
	MOVQ R9, Reader_Pos(R13)
	MOVQ R10, Reader_Value(R13)
	MOVQ BX, ret+40(FP)
	RET
