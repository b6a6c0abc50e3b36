package bloom

import (
	"fmt"
	"math"
	"math/bits"
	"sort"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/lines"
)

const (
	maxLines = bitset.MaxBits / lines.Bits
	// maxKeyLines is the most lines that a key can have.
	maxKeyLines = maxHashes / lines.Words
	// blockedExcess is the size, against a classic filter's, that is worth
	// paying to save a line for each key.
	blockedExcess = 1.3
)

// Blocked keeps a key's bits in one 64-byte cache line, one in each of its eight
// words, and sets or tests them together. Choose it for speed. It is sized to
// meet its rate although lines fill unevenly, which at 1% costs 5% more than
// [Classic], and at no rate below 10% more than 30%. To that end a key has two
// lines below a rate of about 4.5e-5, and further ones below 2e-9.
type Blocked struct{ table lines.Table }

// NewBlocked returns an empty filter for n keys at rate p.
func NewBlocked(n int, p float64) (*Blocked, error) {
	count, perKey, err := blockedSize(n, p)
	if err != nil {
		return nil, err
	}
	return &Blocked{table: lines.New(bitset.New(count*lines.Bits), hashing.Scale{Span: count}, perKey)}, nil
}

// blockedSize returns the lines in the filter, and those of each key.
func blockedSize(n int, p float64) (count uint64, perKey int, err error) {
	if err := checkHashedGoal(n, p); err != nil {
		return 0, 0, err
	}
	rate := func(keysInLine float64) float64 {
		return math.Pow(blockedRate(keysInLine*float64(perKey)), float64(perKey))
	}
	// Eight bits a line are too many, not too few, for the higher rates.
	crowding := lines.Bits / (blockedExcess * LowerBound(p) / math.Ln2)
	perKey = 1
	for perKey < maxKeyLines && float64(perKey*lines.Words) < LowerBound(p) && rate(crowding) > p {
		perKey++
	}
	fewest := 1 + sort.Search(maxLines, func(i int) bool { return rate(float64(n)/float64(i+1)) <= p })
	if fewest > maxLines {
		return 0, 0, fmt.Errorf("%w: a blocked filter for %d keys at rate %v would pass the limit of %d MiB; "+
			"raise the rate or choose a classic one",
			ErrSize, n, p, bitset.MaxBits/(8<<20))
	}
	return uint64(fewest), perKey, nil
}

// blockedRate returns the rate at a mean of load keys a line: that of a line
// with j keys, weighted by the Poisson chance of j.
func blockedRate(load float64) float64 {
	if load > 700 {
		return 1 // and exp(-load) is about to underflow
	}
	rate := load / (1 << 32) // keys that share the 32 bits that pick the probes
	chance := math.Exp(-load)
	unset := 1.0
	for j := 1.0; j < 2*load+40; j++ {
		chance *= load / j
		unset *= 63.0 / 64
		rate += chance * math.Pow(1-unset, lines.Words)
	}
	return rate
}

// Add inserts key.
func (f *Blocked) Add(key []byte) { f.table.Add(key) }

// Contains reports whether key may have been added.
func (f *Blocked) Contains(key []byte) bool { return f.table.Has(key) }

// AddUint64 is [Blocked.Add] for the 8 little-endian bytes of an integer.
func (f *Blocked) AddUint64(key uint64) { f.table.AddUint64(key) }

// ContainsUint64 is [Blocked.Contains] for the 8 little-endian bytes of an integer.
func (f *Blocked) ContainsUint64(key uint64) bool { return f.table.HasUint64(key) }

// TestAndAdd adds key, and reports whether Contains found it before.
func (f *Blocked) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *Blocked) testAndAdd(hash uint64) bool {
	found := f.contains(hash)
	f.add(hash)
	return found
}

func (f *Blocked) add(hash uint64)           { f.table.AddHash(hash) }
func (f *Blocked) contains(hash uint64) bool { return f.table.HasHash(hash) }

// Stats describes the filter.
func (f *Blocked) Stats() Stats {
	stats := bitStats(kindBlocked, f.table.Bits.Size, f.table.Bits.Ones(), lines.Words*f.table.PerKey)
	// Full lines weigh more in the rate than the mean density tells.
	var matches float64
	for words := f.table.Bits.Words; len(words) > 0; words = words[lines.Words:] {
		ways := 1.0
		for _, word := range words[:lines.Words] {
			ways *= float64(bits.OnesCount64(word)) / 64
		}
		matches += ways
	}
	stats.Rate = math.Pow(matches/float64(f.table.Cells()), float64(f.table.PerKey))
	return stats
}

// Reset empties the filter.
func (f *Blocked) Reset() { clear(f.table.Bits.Words) }

// Clone returns an independent copy.
func (f *Blocked) Clone() *Blocked { return &Blocked{table: f.table.Clone()} }

func (f *Blocked) fold() error {
	half, err := f.table.Halved()
	if err != nil {
		return err
	}
	f.table.Bits = f.table.Bits.Remap(half.Cells()*lines.Bits, func(i uint64) uint64 {
		line := i / lines.Bits
		return line/2*lines.Bits + i%lines.Bits
	})
	f.table.Scale = half
	return nil
}

func (f *Blocked) parts() parts {
	t := &f.table
	if t.PerKey == 1 {
		return oneArray(kindBlocked, t.Bits, t.Span, t.Folds)
	}
	return oneArray(kindBlocked, t.Bits, t.Span, t.Folds, uint64(t.PerKey)).inVersion2(true)
}

func restoreBlocked(p parts) (Filter, bool) {
	perKey := uint64(1)
	if p.isOneArray(3) {
		perKey = p.params[2]
	} else if !p.isOneArray(2) {
		return nil, false
	}
	return blockedOf(p.arrays[0], hashing.Scale{Span: p.params[0], Folds: p.params[1]}, perKey)
}

// blockedOf checks the parts of a filter, and puts them together.
func blockedOf(array bitset.Array, scale hashing.Scale, perKey uint64) (*Blocked, bool) {
	valid := scale.Valid() && array.Size == scale.Cells()*lines.Bits && within(perKey, 1, maxKeyLines)
	return &Blocked{table: lines.New(array, scale, int(perKey))}, valid
}
