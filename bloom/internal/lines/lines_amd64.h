// What the routines for one key and those for batches share.

// The first four words of XXH3's secret, its two multipliers, and the two
// numbers that it has for keys of 8 bytes.
DATA xxh3<>+0(SB)/8, $0xbe4ba423396cfeb8
DATA xxh3<>+8(SB)/8, $0x1cad21f72c81017c
DATA xxh3<>+16(SB)/8, $0xdb979083e96dd4de
DATA xxh3<>+24(SB)/8, $0x1f67b3b7a4a44072
DATA xxh3<>+32(SB)/8, $0x9e3779b185ebca87
DATA xxh3<>+40(SB)/8, $0x165667919e3779f9
DATA xxh3<>+48(SB)/8, $const_uint64Secret
DATA xxh3<>+56(SB)/8, $const_uint64Multiplier
GLOBL xxh3<>(SB), RODATA|NOPTR, $64

// The salts again, one to a 64-bit lane, and then a 1 in each lane.
#define LANE(i, value) DATA lanes<>+(8*i)(SB)/8, $value

LANE(0, 0x6a09e667)
LANE(1, 0xbb67ae85)
LANE(2, 0x3c6ef373)
LANE(3, 0xa54ff53b)
LANE(4, 0x510e527f)
LANE(5, 0x9b05688d)
LANE(6, 0x1f83d9ab)
LANE(7, 0x5be0cd19)
LANE(8, 1)
LANE(9, 1)
LANE(10, 1)
LANE(11, 1)
LANE(12, 1)
LANE(13, 1)
LANE(14, 1)
LANE(15, 1)
GLOBL lanes<>(SB), RODATA|NOPTR, $128

#define SALTS lanes<>+0(SB)
#define UPPER_SALTS lanes<>+32(SB)
#define ONES lanes<>+64(SB)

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

// HASH_UINT64 is hashing.Uint64 of AX.
#define HASH_UINT64 \
	RORXQ $32, AX, AX       \
	XORQ  xxh3<>+48(SB), AX \
	RORXQ $15, AX, DX       \
	RORXQ $40, AX, CX       \
	XORQ  DX, AX            \
	XORQ  CX, AX            \
	IMULQ xxh3<>+56(SB), AX \
	MOVQ  AX, DX            \
	SHRQ  $35, DX           \
	ADDQ  $8, DX            \
	XORQ  DX, AX            \
	IMULQ xxh3<>+56(SB), AX \
	MOVQ  AX, DX            \
	SHRQ  $28, DX           \
	XORQ  DX, AX

// TABLE loads what LINE needs, from the table in BX.
#define TABLE \
	MOVQ Table_Scale(BX), DX     \
	MOVQ (Table_Scale+8)(BX), CX \
	MOVQ Table_Bits(BX), DI

// LINE leaves in at the offset of hash's line from DI.
#define LINE(hash, at) \
	MULXQ hash, at, at \
	SHRXQ CX, at, at   \
	SHLQ  $6, at

// With AVX2 a line is two vectors. NUMBERS2 takes a hash in each lane of low,
// and leaves there and in high the number of its bit in each word.
#define NUMBERS2(low, high) \
	VPMULLD UPPER_SALTS, low, high \
	VPMULLD SALTS, low, low        \
	VPSRLD  $26, high, high        \
	VPSRLD  $26, low, low

// SET2 takes ones in Y14.
#define SET2(low, high, at) \
	VPSLLVQ low, Y14, low            \
	VPSLLVQ high, Y14, high          \
	VPOR    (DI)(at*1), low, low     \
	VPOR    32(DI)(at*1), high, high \
	VMOVDQU low, (DI)(at*1)          \
	VMOVDQU high, 32(DI)(at*1)

// TEST2 sets the carry flag if the line has all the bits.
#define TEST2(at) \
	VMOVDQU (DI)(at*1), Y2   \
	VMOVDQU 32(DI)(at*1), Y3 \
	VPSRLVQ Y0, Y2, Y2       \
	VPSRLVQ Y1, Y3, Y3       \
	VPAND   Y3, Y2, Y2       \
	VPTEST  ONES, Y2

// With AVX-512 a line is one vector. Registers from Z16 on need no VZEROUPPER.
// SET1 takes the hash times the salts, and ones in Z31.
#define SET1(z, at) \
	VPSRLD    $26, z, z        \
	VPSLLVQ   z, Z31, z        \
	VPORQ     (DI)(at*1), z, z \
	VMOVDQU64 z, (DI)(at*1)

// TEST1 sets the zero flag if the line has all the bits.
#define TEST1(at) \
	VPSRLD    $26, Z16, Z16   \
	VMOVDQU64 (DI)(at*1), Z17 \
	VPSRLVQ   Z16, Z17, Z17   \
	VPTESTNMQ ONES, Z17, K1   \
	KORTESTB  K1, K1
