//go:build !purego

#include "textflag.h"

// SipHash-2-4 of eight messages: four with their state in Y0 to Y3, and four in
// Y4 to Y7. The two halves are independent, so their steps overlap.

// The byte shuffle that rotates each word left by 16.
DATA rotate16<>+0(SB)/8, $0x0504030201000706
DATA rotate16<>+8(SB)/8, $0x0d0c0b0a09080f0e
GLOBL rotate16<>(SB), RODATA|NOPTR, $16

#define ROTATE(n, v) \
	VPSLLQ $n, v, Y8     \
	VPSRLQ $(64-n), v, v \
	VPOR   Y8, v, v

#define FIRST_HALF(v0, v1, v2, v3) \
	VPADDQ  v1, v0, v0  \
	VPADDQ  v3, v2, v2  \
	ROTATE(13, v1)      \
	VPSHUFB Y11, v3, v3 \
	VPXOR   v0, v1, v1  \
	VPXOR   v2, v3, v3  \
	VPSHUFD $0xb1, v0, v0

#define SECOND_HALF(v0, v1, v2, v3) \
	VPADDQ  v1, v2, v2 \
	VPADDQ  v3, v0, v0 \
	ROTATE(17, v1)     \
	ROTATE(21, v3)     \
	VPXOR   v2, v1, v1 \
	VPXOR   v0, v3, v3 \
	VPSHUFD $0xb1, v2, v2

#define ROUND \
	FIRST_HALF(Y0, Y1, Y2, Y3)  \
	FIRST_HALF(Y4, Y5, Y6, Y7)  \
	SECOND_HALF(Y0, Y1, Y2, Y3) \
	SECOND_HALF(Y4, Y5, Y6, Y7)

#define STORE(v0, v1, v2, v3, to) \
	VPXOR   v1, v0, v0 \
	VPXOR   v3, v2, v2 \
	VPXOR   v2, v0, v0 \
	VMOVDQU v0, to

// func sumRowsAVX2(state *[4]uint64, rows []Row, width int, out []Row)
TEXT ·sumRowsAVX2(SB), NOSPLIT, $0-64
	MOVQ           state+0(FP), AX
	MOVQ           rows_base+8(FP), SI
	MOVQ           out_base+40(FP), DI
	MOVQ           out_len+48(FP), BX
	VBROADCASTI128 rotate16<>(SB), Y11
	VPCMPEQD       Y12, Y12, Y12
	VPSRLQ         $56, Y12, Y12       // 0xff in each word
	JMP            more

group:
	VPBROADCASTQ (AX), Y0
	VPBROADCASTQ 8(AX), Y1
	VPBROADCASTQ 16(AX), Y2
	VPBROADCASTQ 24(AX), Y3
	VMOVDQA      Y0, Y4
	VMOVDQA      Y1, Y5
	VMOVDQA      Y2, Y6
	VMOVDQA      Y3, Y7
	MOVQ         width+32(FP), CX

row:
	VPXOR (SI), Y3, Y3
	VPXOR 32(SI), Y7, Y7
	ROUND
	ROUND
	VPXOR (SI), Y0, Y0
	VPXOR 32(SI), Y4, Y4
	ADDQ  $64, SI
	DECQ  CX
	JNE   row

	VPXOR Y12, Y2, Y2
	VPXOR Y12, Y6, Y6
	ROUND
	ROUND
	ROUND
	ROUND
	STORE(Y0, Y1, Y2, Y3, (DI))
	STORE(Y4, Y5, Y6, Y7, 32(DI))
	ADDQ  $64, DI

more:
	DECQ BX
	JGE  group
	VZEROUPPER
	RET

// With AVX-512 a group is one vector, and rotations are single instructions.
// Two groups run side by side, in Z16 to Z19 and Z20 to Z23.

#define MIX(a, b, n) \
	VPADDQ b, a, a  \
	VPROLQ $n, b, b \
	VPXORQ a, b, b

#define WIDE_HALF(v0, v1, v2, v3, first, second) \
	MIX(v0, v1, first)  \
	MIX(v2, v3, second) \
	VPSHUFD $0xb1, v0, v0

#define WIDE_ROUND \
	WIDE_HALF(Z16, Z17, Z18, Z19, 13, 16) \
	WIDE_HALF(Z20, Z21, Z22, Z23, 13, 16) \
	WIDE_HALF(Z18, Z17, Z16, Z19, 17, 21) \
	WIDE_HALF(Z22, Z21, Z20, Z23, 17, 21)

#define WIDE_START(v0, v1, v2, v3) \
	VPBROADCASTQ (AX), v0   \
	VPBROADCASTQ 8(AX), v1  \
	VPBROADCASTQ 16(AX), v2 \
	VPBROADCASTQ 24(AX), v3

#define WIDE_STORE(v0, v1, v2, v3, to) \
	VPTERNLOGQ $0x96, v2, v1, v0 \
	VPXORQ     v3, v0, v0        \
	VMOVDQU64  v0, to

// func sumPairsAVX512(state *[4]uint64, rows []Row, width int, out []Row)
TEXT ·sumPairsAVX512(SB), NOSPLIT, $0-64
	MOVQ         state+0(FP), AX
	MOVQ         rows_base+8(FP), SI
	MOVQ         out_base+40(FP), DI
	MOVQ         out_len+48(FP), BX
	MOVQ         width+32(FP), DX
	SHLQ         $6, DX              // from a group to the next
	MOVL         $0xff, CX
	VPBROADCASTQ CX, Z24
	JMP          more

pair:
	WIDE_START(Z16, Z17, Z18, Z19)
	WIDE_START(Z20, Z21, Z22, Z23)
	MOVQ width+32(FP), CX

row:
	VPXORQ (SI), Z19, Z19
	VPXORQ (SI)(DX*1), Z23, Z23
	WIDE_ROUND
	WIDE_ROUND
	VPXORQ (SI), Z16, Z16
	VPXORQ (SI)(DX*1), Z20, Z20
	ADDQ   $64, SI
	DECQ   CX
	JNE    row

	VPXORQ Z24, Z18, Z18
	VPXORQ Z24, Z22, Z22
	WIDE_ROUND
	WIDE_ROUND
	WIDE_ROUND
	WIDE_ROUND
	WIDE_STORE(Z16, Z17, Z18, Z19, (DI))
	WIDE_STORE(Z20, Z21, Z22, Z23, 64(DI))
	ADDQ   DX, SI
	ADDQ   $128, DI

more:
	SUBQ $2, BX
	JGE  pair
	RET
