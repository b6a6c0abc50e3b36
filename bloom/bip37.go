package bloom

import (
	"fmt"
	"math"
	"sort"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/murmur"
)

const (
	bip37MaxBytes  = 36000
	bip37MaxHashes = 50
)

// BIP37 is the filter of Bitcoin's filterload message, bit for bit as peers
// compute it: hash i is Murmur3 with seed i·0xFBA4C795 + tweak, modulo the number
// of bits. Choose it only to talk to peers; it is limited to 36,000 bytes.
type BIP37 struct{ table murmur.Table }

// PlanBIP37 sizes a filter for n keys at rate p, as Bitcoin Core and btcd do.
// They round down, so a filter of only a few keys can miss p by far:
// [BIP37.Rate] tells. Where they would give no bytes or no hashes, or cut the
// hashes to 50, the size here is one that meets p. More keys than
// [BIP37Capacity] are [ErrFull].
func PlanBIP37(n int, p float64) (bytes, hashes int, err error) {
	if err := checkGoal(n, p); err != nil {
		return 0, 0, err
	}
	size, hashes := bip37Size(n, p)
	if size > bip37MaxBytes {
		return 0, 0, fmt.Errorf("%w: BIP37's 36,000 bytes hold %d keys at rate %v, not %d; "+
			"raise the rate or split the keys",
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
	return math.Ceil(bitsForHashes(n, p, hashes) / 8), hashes
}

// BIP37Capacity returns the most keys for which [PlanBIP37] succeeds at rate p.
// It is 0 for a p outside (0, 1).
func BIP37Capacity(p float64) int {
	if checkGoal(0, p) != nil {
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
		return nil, fmt.Errorf("%w: BIP37 takes 1 to 36,000 bytes and 1 to 50 hashes, not %d and %d",
			ErrSize, bytes, hashes)
	}
	return bip37Of(bitset.New(uint64(bytes)*8), hashes, tweak), nil
}

// LoadBIP37 returns a filter with a copy of data, the bits of a filterload
// message, within the limits of [NewBIP37].
func LoadBIP37(data []byte, hashes int, tweak uint32) (*BIP37, error) {
	f, err := NewBIP37(len(data), hashes, tweak)
	if err != nil {
		return nil, err
	}
	bitset.ReadWords(f.table.Bits.Words, data)
	return f, nil
}

func bip37Of(bits bitset.Array, hashes int, tweak uint32) *BIP37 {
	return &BIP37{table: murmur.New(bits, hashes, tweak)}
}

// Add inserts key.
func (f *BIP37) Add(key []byte) {
	mustHaveRoom(f.table.Bits)
	f.table.Add(key)
}

// Contains reports whether key may have been added.
func (f *BIP37) Contains(key []byte) bool { return f.table.Has(key) }

// TestAndAdd adds key, and reports whether Contains found it before.
func (f *BIP37) TestAndAdd(key []byte) bool {
	found := f.Contains(key)
	if !found {
		f.Add(key)
	}
	return found
}

// Reset empties the filter.
func (f *BIP37) Reset() { clear(f.table.Bits.Words) }

// Bytes returns a copy of the bits as filterload carries them.
func (f *BIP37) Bytes() []byte { return f.table.Bits.AppendBytes(nil) }

// Hashes returns the number of hash functions.
func (f *BIP37) Hashes() int { return f.table.Hashes }

// Tweak returns the value added to each hash's seed.
func (f *BIP37) Tweak() uint32 { return f.table.Tweak }

// Clone returns an independent copy.
func (f *BIP37) Clone() *BIP37 {
	copied := *f
	copied.table.Bits = f.table.Bits.Clone()
	return &copied
}

// Density returns the share of bits that are set.
func (f *BIP37) Density() float64 { return f.table.Bits.Density() }

// Rate returns the false-positive rate now: the density to the power of Hashes.
func (f *BIP37) Rate() float64 { return f.Stats().Rate }

// Stats describes the filter.
func (f *BIP37) Stats() Stats {
	return bitStats(kindBIP37, f.table.Bits.Size, f.table.Bits.Ones(), f.table.Hashes)
}

func (f *BIP37) fold() error {
	if f.table.Bits.Size%16 != 0 {
		return fmt.Errorf("%w: a BIP37 filter folds only from an even number of bytes, and this has %d",
			ErrSize, f.table.Bits.Size/8)
	}
	half := f.table.Bits.Size / 2
	*f = *bip37Of(f.table.Bits.Remap(half, func(i uint64) uint64 { return i % half }), f.table.Hashes, f.table.Tweak)
	return nil
}

func (f *BIP37) parts() parts {
	return oneArray(kindBIP37, f.table.Bits, uint64(f.table.Hashes), uint64(f.table.Tweak))
}

func restoreBIP37(p parts) (Filter, bool) {
	if !p.isOneArray(2) {
		return nil, false
	}
	bits := p.arrays[0]
	hashes := p.params[0]
	tweak := p.params[1]
	sizeFits := bits.Size%8 == 0 && within(bits.Size/8, 1, bip37MaxBytes)
	if !sizeFits || !within(hashes, 1, bip37MaxHashes) || tweak > math.MaxUint32 {
		return nil, false
	}
	return bip37Of(bits, int(hashes), uint32(tweak)), true
}
