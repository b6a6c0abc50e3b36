package bloom

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"sort"
)

const (
	bip37MaxBytes  = 36000
	bip37MaxHashes = 50
	bip37SeedStep  = 0xFBA4C795
	ln2Squared     = math.Ln2 * math.Ln2
)

// BIP37 is the filter of Bitcoin's filterload message.
type BIP37 struct {
	bits   bitArray
	hashes int
	tweak  uint32
}

// PlanBIP37 sizes a filter for n keys at false-positive rate p.
func PlanBIP37(n int, p float64) (bytes, hashes int, err error) {
	if !(p > 0 && p < 1) {
		return 0, 0, fmt.Errorf("%w: got %v", ErrRate, p)
	}
	if n < 0 {
		return 0, 0, fmt.Errorf("%w: %d keys", ErrSize, n)
	}
	size, hashes := bip37Size(n, p)
	if size > bip37MaxBytes {
		return 0, 0, fmt.Errorf("%w: BIP37's 36,000 bytes hold %d keys at rate %v, not %d; raise the rate or split the keys",
			ErrFull, BIP37Capacity(p), p, n)
	}
	return int(size), hashes, nil
}

func bip37Size(n int, p float64) (bytes float64, hashes int) {
	keys := float64(max(n, 1))
	bytes = math.Floor(-keys * math.Log(p) / ln2Squared / 8)
	hashes = int(bytes * 8 / keys * math.Ln2)
	if hashes >= 1 && hashes <= bip37MaxHashes {
		return bytes, hashes
	}
	hashes = min(max(hashes, 1), bip37MaxHashes)
	k := float64(hashes)
	return math.Ceil(-k * keys / math.Log1p(-math.Pow(p, 1/k)) / 8), hashes
}

// BIP37Capacity returns the most keys for which [PlanBIP37] succeeds at rate p.
func BIP37Capacity(p float64) int {
	if !(p > 0 && p < 1) {
		return 0
	}
	return sort.Search(1<<30, func(n int) bool {
		bytes, _ := bip37Size(n+1, p)
		return bytes > bip37MaxBytes
	})
}

// NewBIP37 returns an empty filter of 1 to 36,000 bytes and 1 to 50 hashes.
func NewBIP37(bytes, hashes int, tweak uint32) (*BIP37, error) {
	if bytes < 1 || bytes > bip37MaxBytes || hashes < 1 || hashes > bip37MaxHashes {
		return nil, fmt.Errorf("%w: BIP37 takes 1 to 36,000 bytes and 1 to 50 hashes, not %d and %d", ErrSize, bytes, hashes)
	}
	return &BIP37{newBitArray(uint64(bytes) * 8), hashes, tweak}, nil
}

// LoadBIP37 returns a filter with a copy of the bits in data.
func LoadBIP37(data []byte, hashes int, tweak uint32) (*BIP37, error) {
	f, err := NewBIP37(len(data), hashes, tweak)
	if err != nil {
		return nil, err
	}
	f.bits = bitsFromBytes(data)
	return f, nil
}

func (f *BIP37) index(i int, key []byte) uint64 {
	mix := func(w uint32) uint32 { return bits.RotateLeft32(w*0xcc9e2d51, 15) * 0x1b873593 }
	h, n := uint32(i)*bip37SeedStep+f.tweak, uint32(len(key))
	for ; len(key) >= 4; key = key[4:] {
		h = bits.RotateLeft32(h^mix(binary.LittleEndian.Uint32(key)), 13)*5 + 0xe6546b64
	}
	var tail uint32
	for j, b := range key {
		tail |= uint32(b) << (8 * j)
	}
	h ^= mix(tail) ^ n
	h = (h ^ h>>16) * 0x85ebca6b
	h = (h ^ h>>13) * 0xc2b2ae35
	return uint64((h ^ h>>16) % uint32(f.bits.size))
}

// Add inserts key.
func (f *BIP37) Add(key []byte) {
	for i := range f.hashes {
		f.bits.set(f.index(i, key))
	}
}

// Contains reports whether key may have been added.
func (f *BIP37) Contains(key []byte) bool {
	for i := range f.hashes {
		if !f.bits.has(f.index(i, key)) {
			return false
		}
	}
	return true
}

// Bytes returns a copy of the bits as filterload carries them.
func (f *BIP37) Bytes() []byte { return f.bits.bytes() }

// Hashes returns the number of hash functions.
func (f *BIP37) Hashes() int { return f.hashes }

// Tweak returns the value added to each hash's seed.
func (f *BIP37) Tweak() uint32 { return f.tweak }

// Clone returns an independent copy.
func (f *BIP37) Clone() *BIP37 { return &BIP37{f.bits.clone(), f.hashes, f.tweak} }

// Density returns the share of bits that are set.
func (f *BIP37) Density() float64 { return f.bits.density() }

// Rate returns the false-positive rate at the present density.
func (f *BIP37) Rate() float64 { return math.Pow(f.Density(), float64(f.hashes)) }
