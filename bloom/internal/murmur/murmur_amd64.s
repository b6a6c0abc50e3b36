//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// BIP37's hashes, a seed to a lane. An add takes sixteen at a time. A query
// takes eight, which turn away all but 1 in 256 strangers.

#define LANE(i) \
	DATA lanes<>+(4*i)(SB)/4, $i \
	DATA seeds<>+(4*i)(SB)/4, $(i*const_seedStep&0xffffffff)

LANE(0)
LANE(1)
LANE(2)
LANE(3)
LANE(4)
LANE(5)
LANE(6)
LANE(7)
GLOBL lanes<>(SB), RODATA|NOPTR, $32
GLOBL seeds<>(SB), RODATA|NOPTR, $32

DATA constants<>+0(SB)/4, $(8*const_seedStep&0xffffffff)
DATA constants<>+4(SB)/4, $0xe6546b64
DATA constants<>+8(SB)/4, $0x85ebca6b
DATA constants<>+12(SB)/4, $0xc2b2ae35
DATA constants<>+16(SB)/4, $0xcc9e2d51
DATA constants<>+20(SB)/4, $0x1b873593
GLOBL constants<>(SB), RODATA|NOPTR, $24

// SETUP takes the filter in AX. It leaves the bits in DI, the number of hashes
// in R8, the first eight seeds in Y8, what steps to the next eight in Y9, and
// constants in Y6, Y7 and Y10 to Y14.
#define SETUP \
	MOVQ         (Table_Bits)(AX), DI      \
	MOVQ         Table_Hashes(AX), R8                     \
	VPBROADCASTD Table_Tweak(AX), Y8                      \
	VPADDD       seeds<>(SB), Y8, Y8                      \
	VPBROADCASTD constants<>+0(SB), Y9                        \
	VPBROADCASTD constants<>+4(SB), Y10                       \
	VPBROADCASTD constants<>+8(SB), Y11                       \
	VPBROADCASTD constants<>+12(SB), Y12                      \
	VPBROADCASTD constants<>+16(SB), Y6                       \
	VPBROADCASTD constants<>+20(SB), Y7                       \
	VPBROADCASTD (Table_size+divisor_value)(AX), Y13      \
	VPBROADCASTD (Table_size+divisor_inverse32)(AX), Y14

// MIX is mix of DX.
#define MIX \
	IMUL3L $0xcc9e2d51, DX, DX \
	ROLL   $15, DX             \
	IMUL3L $0x1b873593, DX, DX

// STEP is step.
#define STEP(h) \
	VPSLLD $13, h, Y3 \
	VPSRLD $19, h, h  \
	VPOR   Y3, h, h   \
	VPSLLD $2, h, Y3  \
	VPADDD Y10, h, h  \
	VPADDD Y3, h, h

// SEED starts h on the next eight seeds.
#define SEED(h) \
	VMOVDQA Y8, h \
	VPADDD  Y9, Y8, Y8

#define LAST(h) VPXOR Y2, h, h

#define ABSORB(h) \
	VPXOR Y2, h, h \
	STEP(h)

#define EIGHT(do) do(Y0)

#define SIXTEEN(do) \
	do(Y0) \
	do(Y1)

// QUARTER absorbs one of the four mixed words in Y5.
#define QUARTER(each, word) \
	VPSHUFD $(word*0x55), Y5, Y2 \
	each(ABSORB)

// HASH runs the key at R9, of length R10, through the next EIGHT or SIXTEEN
// seeds, all but finish: four words at a time, then single words, then
// bytes. It reads no byte outside the key.
#define HASH(each) \
	each(SEED)                         \
	MOVQ           R9, SI              \
	MOVQ           R10, CX             \
	SUBQ           $16, CX             \
	JLT            words               \
fourWords:                             \
	VBROADCASTI128 (SI), Y5            \
	VPMULLD        Y6, Y5, Y5          \
	VPSLLD         $15, Y5, Y3         \
	VPSRLD         $17, Y5, Y5         \
	VPOR           Y3, Y5, Y5          \
	VPMULLD        Y7, Y5, Y5          \
	QUARTER(each, 0)                   \
	QUARTER(each, 1)                   \
	QUARTER(each, 2)                   \
	QUARTER(each, 3)                   \
	ADDQ           $16, SI             \
	SUBQ           $16, CX             \
	JGE            fourWords           \
words:                                 \
	ADDQ           $12, CX             \
	JLT            tail                \
word:                                  \
	MOVL           (SI), DX            \
	MIX                                \
	VMOVD          DX, X2              \
	VPBROADCASTD   X2, Y2              \
	each(ABSORB)                       \
	ADDQ           $4, SI              \
	SUBQ           $4, CX              \
	JGE            word                \
tail:                                  \
	XORL           DX, DX              \
	ANDQ           $3, CX              \
	JEQ            length              \
tailByte:                              \
	SHLL           $8, DX              \
	MOVBLZX        -1(SI)(CX*1), BX    \
	ORL            BX, DX              \
	DECQ           CX                  \
	JNE            tailByte            \
	MIX                                \
length:                                \
	XORL           R10, DX             \
	VMOVD          DX, X2              \
	VPBROADCASTD   X2, Y2              \
	each(LAST)

// INDEX is finish, then the remainder by the size. The quotient from the
// rounded-down inverse is right or one short, which the closing minimum mends.
#define INDEX(h) \
	VPSRLD   $16, h, Y3        \
	VPXOR    Y3, h, h          \
	VPMULLD  Y11, h, h         \
	VPSRLD   $13, h, Y3        \
	VPXOR    Y3, h, h          \
	VPMULLD  Y12, h, h         \
	VPSRLD   $16, h, Y3        \
	VPXOR    Y3, h, h          \
	VPSRLQ   $32, h, Y4        \
	VPMULUDQ Y14, h, Y3        \
	VPMULUDQ Y14, Y4, Y4       \
	VPSRLQ   $32, Y3, Y3       \
	VPBLENDD $0xaa, Y4, Y3, Y3 \
	VPMULLD  Y13, Y3, Y3       \
	VPSUBD   Y3, h, h          \
	VPSUBD   Y13, h, Y3        \
	VPMINUD  Y3, h, h

// SET sets the bit whose number is the low half of r, unless none is left to.
#define SET(r) \
	SHLXL r, AX, CX      \
	MOVL  r, DX          \
	SHRL  $5, DX         \
	ORL   CX, (DI)(DX*4) \
	DECQ  R8             \
	JEQ   done

#define SET_PAIR(r) \
	SET(r)      \
	SHRQ $32, r \
	SET(r)

// All sixteen numbers are in registers before the first bit is set: a processor
// that may not guess where a store goes would otherwise wait at each one.
//
// func addVector(t *Table, key []byte)
TEXT ·addVector(SB), NOSPLIT, $64-32
	MOVQ t+0(FP), AX
	SETUP
	MOVL $1, AX

pass:
	MOVQ    key_base+8(FP), R9
	MOVQ    key_len+16(FP), R10
	HASH(SIXTEEN)
	SIXTEEN(INDEX)
	VMOVDQU Y0, (SP)
	VMOVDQU Y1, 32(SP)
	MOVQ    (SP), BX
	MOVQ    8(SP), SI
	MOVQ    16(SP), R9
	MOVQ    24(SP), R10
	MOVQ    32(SP), R11
	MOVQ    40(SP), R12
	MOVQ    48(SP), R13
	MOVQ    56(SP), R14
	SET_PAIR(BX)
	SET_PAIR(SI)
	SET_PAIR(R9)
	SET_PAIR(R10)
	SET_PAIR(R11)
	SET_PAIR(R12)
	SET_PAIR(R13)
	SET_PAIR(R14)
	JMP     pass

done:
	VZEROUPPER
	RET

// PROBE ANDs into AX the bit of a stored lane. Eight of these beat one gather.
#define PROBE(lane) \
	MOVL  (4*lane)(SP), CX   \
	MOVL  CX, DX             \
	SHRL  $5, DX             \
	SHRXL CX, (DI)(DX*4), BX \
	ANDL  BX, AX

// func hasVector(t *Table, key []byte) bool
TEXT ·hasVector(SB), NOSPLIT, $32-33
	MOVQ t+0(FP), AX
	MOVQ key_base+8(FP), R9
	MOVQ key_len+16(FP), R10
	SETUP

pass:
	HASH(EIGHT)
	INDEX(Y0)

	// Lanes past the last hash repeat the first.
	CMPQ         R8, $8
	JGE          probe
	VMOVD        R8, X5
	VPBROADCASTD X5, Y5
	VPCMPGTD     lanes<>(SB), Y5, Y5
	VPAND        lanes<>(SB), Y5, Y5
	VPERMD       Y0, Y5, Y0

probe:
	VMOVDQU Y0, (SP)
	MOVL    $1, AX
	PROBE(0)
	PROBE(1)
	PROBE(2)
	PROBE(3)
	PROBE(4)
	JEQ     done // five probes turn away 31 strangers in 32
	PROBE(5)
	PROBE(6)
	PROBE(7)
	JEQ     done
	SUBQ    $8, R8
	JGT     pass

done:
	MOVB AX, ret+32(FP)
	VZEROUPPER
	RET
