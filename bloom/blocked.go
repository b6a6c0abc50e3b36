package bloom

import (
	"fmt"
	"math"
	"math/bits"
	"sort"
)

const (
	lineWords = 8
	lineBits  = 64 * lineWords
)

// Blocked keeps all of a key's bits in one 64-byte cache line, one in each of
// its eight words, and sets or tests them together. Choose it for speed. It is
// sized to meet its rate although lines fill unevenly, which at 1% costs 5% more
// than [Classic]; far from that rate, above 5% or below 0.01%, it costs much more.
type Blocked struct {
	bits  bitArray
	scale // of lines
}

// line is one cache line. Go's allocator aligns arrays of them to 64 bytes;
// only speed depends on that.
type line = [lineWords]uint64

// lineSalts are odd multipliers that each draw one word's bit from a hash.
var lineSalts = [lineWords]uint32{
	0x6a09e667, 0xbb67ae85, 0x3c6ef373, 0xa54ff53b, 0x510e527f, 0x9b05688d, 0x1f83d9ab, 0x5be0cd19,
}

// lineBit returns the number of the bit that hash has in a line's given word.
func lineBit(hash uint64, word int) uint32 { return uint32(hash) * lineSalts[word] >> 26 }

// NewBlocked returns an empty filter for n keys at rate p.
func NewBlocked(n int, p float64) (*Blocked, error) {
	if err := checkGoal(n, p); err != nil {
		return nil, err
	}
	const maxLines = maxBits / lineBits
	lines := 1 + sort.Search(maxLines, func(i int) bool { return blockedRate(float64(n)/float64(i+1)) <= p })
	if lines > maxLines {
		return nil, fmt.Errorf("%w: a blocked filter for %d keys at rate %v would pass the limit of %d MiB; raise the rate or choose a classic one",
			ErrSize, n, p, maxBits/(8<<20))
	}
	return &Blocked{newBitArray(uint64(lines) * lineBits), scale{span: uint64(lines)}}, nil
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
		rate += chance * math.Pow(1-unset, lineWords)
	}
	return rate
}

func (f *Blocked) line(hash uint64) *line {
	at := f.index(hash) * lineWords
	return (*line)(f.bits.words[at : at+lineWords])
}

// Add inserts key.
func (f *Blocked) Add(key []byte) { f.add(key) }

// Contains reports whether key may have been added.
func (f *Blocked) Contains(key []byte) bool { return f.contains(key) }

func (f *Blocked) addGo(hash uint64) {
	l := f.line(hash)
	for word := range l {
		l[word] |= 1 << lineBit(hash, word)
	}
}

func (f *Blocked) containsGo(hash uint64) bool {
	l, all := f.line(hash), uint64(1)
	for word := range l {
		all &= l[word] >> lineBit(hash, word)
	}
	return all != 0
}

func (f *Blocked) addBatchGo(keys [][]byte) {
	for _, key := range keys {
		f.addGo(hashKey(key))
	}
}

func (f *Blocked) containsBatchGo(keys [][]byte, found []bool) {
	for i, key := range keys {
		found[i] = f.containsGo(hashKey(key))
	}
}

// Stats describes the filter.
func (f *Blocked) Stats() Stats {
	stats := bitStats(kindBlocked, f.bits.size, f.bits.ones(), lineWords)
	// Full lines weigh more in the rate than the mean density tells.
	var matches float64
	for words := f.bits.words; len(words) > 0; words = words[lineWords:] {
		ways := 1.0
		for _, word := range words[:lineWords] {
			ways *= float64(bits.OnesCount64(word)) / 64
		}
		matches += ways
	}
	stats.Rate = matches / float64(f.cells())
	return stats
}

// Clone returns an independent copy.
func (f *Blocked) Clone() *Blocked { return &Blocked{f.bits.clone(), f.scale} }

func (f *Blocked) fold() error {
	half, err := f.halved()
	if err != nil {
		return err
	}
	f.bits = f.bits.remap(half.cells()*lineBits, func(i uint64) uint64 { return i/lineBits/2*lineBits + i%lineBits })
	f.scale = half
	return nil
}

func (f *Blocked) parts() parts { return oneArray(kindBlocked, f.bits, f.span, f.folds) }

func restoreBlocked(p parts) (Filter, bool) {
	if !p.isOneArray(2) {
		return nil, false
	}
	f := &Blocked{p.arrays[0], scale{p.params[0], p.params[1]}}
	return f, f.valid() && f.bits.size == f.cells()*lineBits
}
