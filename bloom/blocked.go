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

// Blocked keeps all of a key's bits in one 64-byte cache line, one in each of
// its eight words, and sets or tests them together. Choose it for speed. It is
// sized to meet its rate although lines fill unevenly, which at 1% costs 5% more
// than [Classic]; far from that rate, above 5% or below 0.01%, it costs much more.
type Blocked struct{ table lines.Table }

// NewBlocked returns an empty filter for n keys at rate p.
func NewBlocked(n int, p float64) (*Blocked, error) {
	if err := checkGoal(n, p); err != nil {
		return nil, err
	}
	const maxLines = bitset.MaxBits / lines.Bits
	count := 1 + sort.Search(maxLines, func(i int) bool { return blockedRate(float64(n)/float64(i+1)) <= p })
	if count > maxLines {
		return nil, fmt.Errorf("%w: a blocked filter for %d keys at rate %v would pass the limit of %d MiB; raise the rate or choose a classic one",
			ErrSize, n, p, bitset.MaxBits/(8<<20))
	}
	return &Blocked{lines.New(bitset.New(uint64(count)*lines.Bits), hashing.Scale{Span: uint64(count)})}, nil
}

// blockedRate returns the rate at a mean of load keys a line: that of a line
// with j keys, weighted by the Poisson chance of j.
func blockedRate(load float64) float64 {
	if load > 700 {
		return 1 // and exp(-load) is about to underflow
	}
	rate := load / (1 << 32) // keys that share the 32 bits that pick the probes
	chance, unset := math.Exp(-load), 1.0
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

// Stats describes the filter.
func (f *Blocked) Stats() Stats {
	stats := bitStats(kindBlocked, f.table.Bits.Size, f.table.Bits.Ones(), lines.Words)
	// Full lines weigh more in the rate than the mean density tells.
	var matches float64
	for words := f.table.Bits.Words; len(words) > 0; words = words[lines.Words:] {
		ways := 1.0
		for _, word := range words[:lines.Words] {
			ways *= float64(bits.OnesCount64(word)) / 64
		}
		matches += ways
	}
	stats.Rate = matches / float64(f.table.Cells())
	return stats
}

// Clone returns an independent copy.
func (f *Blocked) Clone() *Blocked { return &Blocked{lines.New(f.table.Bits.Clone(), f.table.Scale)} }

func (f *Blocked) fold() error {
	half, err := f.table.Halved()
	if err != nil {
		return err
	}
	f.table.Bits = f.table.Bits.Remap(half.Cells()*lines.Bits, func(i uint64) uint64 { return i/lines.Bits/2*lines.Bits + i%lines.Bits })
	f.table.Scale = half
	return nil
}

func (f *Blocked) parts() parts {
	return oneArray(kindBlocked, f.table.Bits, f.table.Span, f.table.Folds)
}

func restoreBlocked(p parts) (Filter, bool) {
	if !p.isOneArray(2) {
		return nil, false
	}
	f := &Blocked{lines.New(p.arrays[0], hashing.Scale{Span: p.params[0], Folds: p.params[1]})}
	return f, f.table.Valid() && f.table.Bits.Size == f.table.Cells()*lines.Bits
}
