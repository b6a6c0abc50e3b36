//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// BIP37's hashes, a seed to a lane, eight at a time in V0 and V1.

// Go's assembler lacks these. Operands are register numbers, the destination last.
#define MUL_4S(m, n, d) WORD $(0x4ea09c00 | m<<16 | n<<5 | d)    // d = n * m
#define MLS_4S(m, n, d) WORD $(0x6ea09400 | m<<16 | n<<5 | d)    // d -= n * m
#define UMULL_2S(m, n, d) WORD $(0x2ea0c000 | m<<16 | n<<5 | d)  // d = n * m, of the low lanes, widened
#define UMULL2_4S(m, n, d) WORD $(0x6ea0c000 | m<<16 | n<<5 | d) // likewise of the high lanes

DATA seeds<>+0(SB)/4, $0
DATA seeds<>+4(SB)/4, $const_seedStep
DATA seeds<>+8(SB)/4, $(2*const_seedStep&0xffffffff)
DATA seeds<>+12(SB)/4, $(3*const_seedStep&0xffffffff)
GLOBL seeds<>(SB), RODATA|NOPTR, $16

#define SPLAT(value, v) \
	MOVWU value, R4 \
	VDUP  R4, v.S4

#define CONSTANT(value, v) \
	MOVD $value, R4 \
	VDUP R4, v.S4

// SETUP leaves the bits in R1, the number of hashes in R2, the first four seeds
// in V16, what steps to the next four in V17, and constants in V18 to V22, R10
// and R11.
#define SETUP \
	MOVD t+0(FP), R0                                \
	MOVD Table_Bits(R0), R1                         \
	MOVD Table_Hashes(R0), R2                       \
	MOVD $seeds<>(SB), R4                           \
	VLD1 (R4), [V17.S4]                             \
	SPLAT(Table_Tweak(R0), V16)                     \
	VADD V17.S4, V16.S4, V16.S4                     \
	CONSTANT((4*const_seedStep&0xffffffff), V17)    \
	CONSTANT(0xe6546b64, V18)                       \
	CONSTANT(0x85ebca6b, V19)                       \
	CONSTANT(0xc2b2ae35, V20)                       \
	SPLAT((Table_size+divisor_value)(R0), V21)      \
	SPLAT((Table_size+divisor_inverse32)(R0), V22)  \
	MOVD $0xcc9e2d51, R10                           \
	MOVD $0x1b873593, R11

// MIX is mix of R4.
#define MIX \
	MULW R10, R4 \
	RORW $17, R4 \
	MULW R11, R4

// SEED starts h on the next four seeds.
#define SEED(h) \
	VMOV V16.B16, h.B16 \
	VADD V17.S4, V16.S4, V16.S4

// ABSORB is step of h XOR the mixed word in V2.
#define ABSORB(h) \
	VEOR V2.B16, h.B16, h.B16 \
	VSHL $13, h.S4, V3.S4     \
	VSRI $19, h.S4, V3.S4     \
	VSHL $2, V3.S4, h.S4      \
	VADD V18.S4, V3.S4, V3.S4 \
	VADD V3.S4, h.S4, h.S4

#define XORSHIFT(n, h) \
	VUSHR $n, h.S4, V3.S4 \
	VEOR  V3.B16, h.B16, h.B16

// INDEX is finish of h XOR V2, then the remainder by the size. The quotient from
// the rounded-down inverse is right or one short, which the minimum mends.
#define INDEX(h, number) \
	VEOR  V2.B16, h.B16, h.B16 \
	XORSHIFT(16, h)            \
	MUL_4S(19, number, number) \
	XORSHIFT(13, h)            \
	MUL_4S(20, number, number) \
	XORSHIFT(16, h)            \
	UMULL_2S(22, number, 3)    \
	UMULL2_4S(22, number, 4)   \
	VUZP2 V4.S4, V3.S4, V3.S4  \
	MLS_4S(21, 3, number)      \
	VSUB  V21.S4, h.S4, V3.S4  \
	VUMIN V3.S4, h.S4, h.S4

// PASS stores the next eight bit numbers from R5 on, and leaves in R6 how many
// of them count. It reads no byte outside the key.
#define PASS \
	SEED(V0)                     \
	SEED(V1)                     \
	MOVD    key_base+8(FP), R5   \
	MOVD    key_len+16(FP), R7   \
	LSR     $2, R7, R6           \
	CBZ     R6, tail             \
word:                            \
	MOVWU.P 4(R5), R4            \
	MIX                          \
	VDUP    R4, V2.S4            \
	ABSORB(V0)                   \
	ABSORB(V1)                   \
	SUB     $1, R6               \
	CBNZ    R6, word             \
tail:                            \
	MOVD    ZR, R4               \
	AND     $3, R7, R6           \
	CBZ     R6, length           \
tailByte:                        \
	SUB     $1, R6               \
	MOVBU   (R5)(R6), R8         \
	ORR     R4<<8, R8, R4        \
	CBNZ    R6, tailByte         \
	MIX                          \
length:                          \
	EOR     R7, R4               \
	VDUP    R4, V2.S4            \
	INDEX(V0, 0)                 \
	INDEX(V1, 1)                 \
	MOVD    $numbers-32(SP), R5  \
	VST1    [V0.S4, V1.S4], (R5) \
	MOVD    $8, R6               \
	CMP     R6, R2               \
	CSEL    LT, R2, R6, R6       \
	SUB     R6, R2

// NEXT loads the next bit number into R4, its word's into R7, and the word into R8.
#define NEXT \
	MOVWU.P 4(R5), R4  \
	LSR     $6, R4, R7 \
	MOVD    (R1)(R7<<3), R8

// func addVector(t *Table, key []byte)
TEXT ·addVector(SB), NOSPLIT, $32-32
	SETUP
	MOVD $1, R9

pass:
	PASS

set:
	NEXT
	LSL  R4, R9, R4
	ORR  R4, R8
	MOVD R8, (R1)(R7<<3)
	SUB  $1, R6
	CBNZ R6, set
	CBNZ R2, pass
	RET

// func hasVector(t *Table, key []byte) bool
TEXT ·hasVector(SB), NOSPLIT, $32-33
	SETUP
	MOVD $1, R9

pass:
	PASS

probe:
	NEXT
	LSR  R4, R8, R8
	AND  R8, R9
	SUB  $1, R6
	CBNZ R6, probe
	CBZ  R9, done
	CBNZ R2, pass

done:
	MOVB R9, ret+32(FP)
	RET
