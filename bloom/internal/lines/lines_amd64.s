//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "lines_amd64.h"

// DIRECT loads the table, and goes to any unless it is one for the assembly.
#define DIRECT \
	MOVQ    t+0(FP), BX          \
	MOVBLZX Table_direct(BX), R8 \
	TESTL   R8, R8               \
	JEQ     any

#define SHORT_KEY \
	MOVQ key_base+8(FP), R10                           \
	MOVQ key_len+16(FP), R11                           \
	LEAQ -const_leastShortKey(R11), AX                 \
	CMPQ AX, $(const_mostShortKey-const_leastShortKey) \
	JHI  any

// ADD adds the hash in AX, and returns.
#define ADD \
	TABLE                         \
	LINE(AX, SI)                  \
	CMPL         R8, $const_avx512 \
	JNE          avx2             \
	VPBROADCASTD AX, Z16          \
	VPMULLD      SALTS, Z16, Z16  \
	VMOVDQU64    ONES, Z31        \
	SET1(Z16, SI)                 \
	RET                           \
avx2:                             \
	VMOVD        AX, X0           \
	VPBROADCASTD X0, Y0           \
	NUMBERS2(Y0, Y1)              \
	VMOVDQU      ONES, Y14        \
	SET2(Y0, Y1, SI)              \
	VZEROUPPER                    \
	RET

// HAS stores the answer for the hash in AX, and returns.
#define HAS(answer) \
	TABLE                         \
	LINE(AX, SI)                  \
	CMPL         R8, $const_avx512 \
	JNE          avx2             \
	VPBROADCASTD AX, Z16          \
	VPMULLD      SALTS, Z16, Z16  \
	TEST1(SI)                     \
	SETEQ        answer           \
	RET                           \
avx2:                             \
	VMOVD        AX, X0           \
	VPBROADCASTD X0, Y0           \
	NUMBERS2(Y0, Y1)              \
	TEST2(SI)                     \
	SETCS        answer           \
	VZEROUPPER                    \
	RET

// func addKey(t *Table, key []byte)
TEXT ·addKey(SB), NOSPLIT, $0-32
	DIRECT
	SHORT_KEY
	HASH
	ADD

any:
	JMP ·addAnyKey(SB)

// func hasKey(t *Table, key []byte) bool
TEXT ·hasKey(SB), NOSPLIT, $0-33
	DIRECT
	SHORT_KEY
	HASH
	HAS(ret+32(FP))

any:
	JMP ·hasAnyKey(SB)

// func addHash(t *Table, hash uint64)
TEXT ·addHash(SB), NOSPLIT, $0-16
	DIRECT
	MOVQ hash+8(FP), AX
	ADD

any:
	JMP ·addAnyHash(SB)

// func hasHash(t *Table, hash uint64) bool
TEXT ·hasHash(SB), NOSPLIT, $0-17
	DIRECT
	MOVQ hash+8(FP), AX
	HAS(ret+16(FP))

any:
	JMP ·hasAnyHash(SB)

// func addUint64(t *Table, key uint64)
TEXT ·addUint64(SB), NOSPLIT, $0-16
	DIRECT
	MOVQ key+8(FP), AX
	HASH_UINT64
	ADD

any:
	JMP ·addAnyUint64(SB)

// func hasUint64(t *Table, key uint64) bool
TEXT ·hasUint64(SB), NOSPLIT, $0-17
	DIRECT
	MOVQ key+8(FP), AX
	HASH_UINT64
	HAS(ret+16(FP))

any:
	JMP ·hasAnyUint64(SB)
