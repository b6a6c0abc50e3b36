//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Go's assembler lacks these. Operands are register numbers, the destination last.
#define MUL_4S(m, n, d) WORD $(0x4ea09c00 | m<<16 | n<<5 | d)  // d = n * m
#define USHL_2D(m, n, d) WORD $(0x6ee04400 | m<<16 | n<<5 | d) // d = n << m
#define BIC_16B(m, n, d) WORD $(0x4e601c00 | m<<16 | n<<5 | d) // d = n &^ m

// SETUP leaves the hashes in R1 and R2, the table in R3 to R5, the salts in V16
// and V17, and ones in V18.
#define SETUP \
	MOVD t+0(FP), R0                \
	MOVD hashes_base+8(FP), R1      \
	MOVD hashes_len+16(FP), R2      \
	MOVD Table_Bits(R0), R3         \
	MOVD Table_Scale(R0), R4        \
	MOVD (Table_Scale+8)(R0), R5    \
	MOVD $·salts(SB), R6            \
	VLD1 (R6), [V16.S4, V17.S4]     \
	MOVD $1, R6                     \
	VDUP R6, V18.D2

// LOCATE takes the next hash. It leaves its bits in V0 to V3, its line in V4 to
// V7, and the line's address in R7.
#define LOCATE \
	MOVD.P 8(R1), R6           \
	UMULH  R4, R6, R7          \
	LSR    R5, R7, R7          \
	ADD    R7<<6, R3, R7       \
	VDUP   R6, V0.S4           \
	MUL_4S(16, 0, 1)           \
	MUL_4S(17, 0, 3)           \
	VUSHR  $26, V1.S4, V1.S4   \
	VUSHR  $26, V3.S4, V3.S4   \
	VUXTL  V1.S2, V0.D2        \
	VUXTL2 V1.S4, V1.D2        \
	VUXTL  V3.S2, V2.D2        \
	VUXTL2 V3.S4, V3.D2        \
	USHL_2D(0, 18, 0)          \
	USHL_2D(1, 18, 1)          \
	USHL_2D(2, 18, 2)          \
	USHL_2D(3, 18, 3)          \
	VLD1   (R7), [V4.D2, V5.D2, V6.D2, V7.D2]

// func setLines(t *Table, hashes []uint64)
TEXT ·setLines(SB), NOSPLIT, $0-32
	SETUP
	B more

next:
	LOCATE
	VORR V0.B16, V4.B16, V4.B16
	VORR V1.B16, V5.B16, V5.B16
	VORR V2.B16, V6.B16, V6.B16
	VORR V3.B16, V7.B16, V7.B16
	VST1 [V4.D2, V5.D2, V6.D2, V7.D2], (R7)
	SUB  $1, R2

more:
	CBNZ R2, next
	RET

// func testLines(t *Table, hashes []uint64, found *bool)
TEXT ·testLines(SB), NOSPLIT, $0-40
	SETUP
	MOVD found+32(FP), R8
	B    more

next:
	LOCATE
	BIC_16B(4, 0, 0)
	BIC_16B(5, 1, 1)
	BIC_16B(6, 2, 2)
	BIC_16B(7, 3, 3)
	VORR   V1.B16, V0.B16, V0.B16
	VORR   V3.B16, V2.B16, V2.B16
	VORR   V2.B16, V0.B16, V0.B16
	VMOV   V0.D[0], R6
	VMOV   V0.D[1], R7
	ORR    R7, R6
	CMP    $0, R6
	CSET   EQ, R6
	MOVB.P R6, 1(R8)
	SUB    $1, R2

more:
	CBNZ R2, next
	RET
