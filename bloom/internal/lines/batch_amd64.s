//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "lines_amd64.h"

// func hashShortKeys(t *Table, hashes *batch, keys [][]byte) int
TEXT ·hashShortKeys(SB), NOSPLIT, $0-48
	MOVQ t+0(FP), BX
	MOVQ hashes+8(FP), R9
	MOVQ keys_base+16(FP), SI
	TABLE
	MOVQ DX, R8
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
	MOVQ       R8, DX
	LINE(AX, AX)
	PREFETCHT0 (DI)(AX*1)
	ADDQ       $24, SI
	INCQ       BX

more:
	CMPQ BX, keys_len+24(FP)
	JLT  next

done:
	MOVQ BX, ret+40(FP)
	RET

// func hashEights(hashes *batch, keys []uint64)
TEXT ·hashEights(SB), NOSPLIT, $0-32
	MOVQ         hashes+0(FP), DI
	MOVQ         keys_base+8(FP), SI
	MOVQ         keys_len+16(FP), CX
	SHRQ         $3, CX
	VPBROADCASTQ xxh3<>+48(SB), Z20
	VPBROADCASTQ xxh3<>+56(SB), Z21
	MOVL         $8, AX
	VPBROADCASTQ AX, Z22

next:
	VPROLQ     $32, (SI), Z16
	VPXORQ     Z20, Z16, Z16
	VPROLQ     $49, Z16, Z17
	VPROLQ     $24, Z16, Z18
	VPTERNLOGQ $0x96, Z18, Z17, Z16 // the XOR of all three
	VPMULLQ    Z21, Z16, Z16
	VPSRLQ     $35, Z16, Z17
	VPADDQ     Z22, Z17, Z17
	VPXORQ     Z17, Z16, Z16
	VPMULLQ    Z21, Z16, Z16
	VPSRLQ     $28, Z16, Z17
	VPXORQ     Z17, Z16, Z16
	VMOVDQU64  Z16, (DI)
	ADDQ       $64, SI
	ADDQ       $64, DI
	DECQ       CX
	JNE        next
	RET

// LOCATE1 and LOCATE2 prepare the i-th hash from SI for SET1 and SET2.
#define LOCATE1(i, z, at) \
	LINE((8*i)(SI), at) \
	VPMULLD.BCST (8*i)(SI), Z30, z

#define LOCATE2(i, low, high, at) \
	LINE((8*i)(SI), at)         \
	VPBROADCASTD (8*i)(SI), low \
	NUMBERS2(low, high)

// Four hashes are read before any line is written: a processor that may not
// guess where a store goes would otherwise wait at each one.
//
// func setLines(t *Table, hashes []uint64)
TEXT ·setLines(SB), NOSPLIT, $0-32
	MOVQ      t+0(FP), BX
	MOVQ      hashes_base+8(FP), SI
	MOVQ      hashes_len+16(FP), AX
	TABLE
	CMPB      Table_level(BX), $const_avx512
	JNE       avx2
	VMOVDQU64 SALTS, Z30
	VMOVDQU64 ONES, Z31
	JMP       moreFours1

four1:
	LOCATE1(0, Z16, R8)
	LOCATE1(1, Z17, R9)
	LOCATE1(2, Z18, R10)
	LOCATE1(3, Z19, R11)
	SET1(Z16, R8)
	SET1(Z17, R9)
	SET1(Z18, R10)
	SET1(Z19, R11)
	ADDQ $32, SI

moreFours1:
	SUBQ $4, AX
	JGE  four1
	ADDQ $4, AX
	JMP  more1

next1:
	LOCATE1(0, Z16, R8)
	SET1(Z16, R8)
	ADDQ $8, SI

more1:
	DECQ AX
	JGE  next1
	RET

avx2:
	VMOVDQU ONES, Y14
	JMP     moreFours2

four2:
	LOCATE2(0, Y0, Y1, R8)
	LOCATE2(1, Y2, Y3, R9)
	LOCATE2(2, Y4, Y5, R10)
	LOCATE2(3, Y6, Y7, R11)
	SET2(Y0, Y1, R8)
	SET2(Y2, Y3, R9)
	SET2(Y4, Y5, R10)
	SET2(Y6, Y7, R11)
	ADDQ $32, SI

moreFours2:
	SUBQ $4, AX
	JGE  four2
	ADDQ $4, AX
	JMP  more2

next2:
	LOCATE2(0, Y0, Y1, R8)
	SET2(Y0, Y1, R8)
	ADDQ $8, SI

more2:
	DECQ AX
	JGE  next2
	VZEROUPPER
	RET

// func testLines(t *Table, hashes []uint64, found *bool)
TEXT ·testLines(SB), NOSPLIT, $0-40
	MOVQ      t+0(FP), BX
	MOVQ      hashes_base+8(FP), SI
	MOVQ      hashes_len+16(FP), AX
	MOVQ      found+32(FP), R9
	TABLE
	CMPB      Table_level(BX), $const_avx512
	JNE       more2
	VMOVDQU64 SALTS, Z30
	JMP       more1

next1:
	LOCATE1(0, Z16, R8)
	TEST1(R8)
	SETEQ (R9)
	ADDQ  $8, SI
	INCQ  R9

more1:
	DECQ AX
	JGE  next1
	RET

next2:
	LOCATE2(0, Y0, Y1, R8)
	TEST2(R8)
	SETCS (R9)
	ADDQ  $8, SI
	INCQ  R9

more2:
	DECQ AX
	JGE  next2
	VZEROUPPER
	RET
