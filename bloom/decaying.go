package bloom

import (
	"fmt"
	"math"
	"math/bits"
	"sort"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

const (
	// sweepProbes is how many probes land on each bit between two clearings: the
	// a at which the mean density, 1 − (1 − e^−a)/a, is a half.
	sweepProbes = 1.5936
	// earlyStart is when the first sweep starts, as a share of the adds in one.
	// Any later, and it could not keep the usual pace and stay within a half.
	earlyStart = 0.1
	// leastDecayingWords keeps one cleared word a small part of the filter.
	leastDecayingWords = 64
)

// Decaying remembers the recent keys of an endless stream in fixed space.
// Whenever more than half its bits are set it clears the next word, in a circle.
// A key matches while enough of its bits are left, and [Decaying.Recall] restores
// the rest, so keys in use live on. Choose it when old keys should fade and a
// lost key does no harm: it can lose even a recent one. At rates of 1% it takes 7
// times the space of a [Rolling] filter, which loses none.
type Decaying struct {
	bits      bitset.Array
	hashes    int
	threshold int    // how many of a key's bits must be set
	cursor    uint64 // the next word to clear
	ones      uint64
	first     bool // the first sweep is not over
}

// NewDecaying returns an empty filter with false-positive rate p that has lost
// about the share miss of keys n adds after they came, and fewer before.
func NewDecaying(n int, p, miss float64) (*Decaying, error) {
	if err := checkHashedGoal(n, p); err != nil {
		return nil, err
	}
	if !(miss > 0 && miss < 1) {
		return nil, fmt.Errorf("%w, and so must the miss rate: got %v", ErrRate, miss)
	}
	best := Decaying{first: true}
	size := math.Inf(1)
	for hashes := 1; hashes <= maxHashes; hashes++ {
		threshold := sort.Search(hashes+1, func(t int) bool { return atLeast(t, hashes, 0.5) <= p })
		if threshold > hashes {
			continue
		}
		// The share of a sweep after which the share miss of keys is lost.
		const steps = 1 << 30
		lost := sort.Search(steps, func(i int) bool { return missRate(hashes, threshold, float64(i+1)/steps) > miss })
		life := float64(lost) / steps
		if need := float64(max(n, 1)) * float64(hashes) / sweepProbes / life; need < size {
			size = need
			best.hashes = hashes
			best.threshold = threshold
		}
	}
	if err := checkBits(size); err != nil {
		return nil, err
	}
	best.bits = bitset.New(max(bitset.CeilDiv(uint64(size), 64), leastDecayingWords) * 64)
	return &best, nil
}

// atLeast returns the chance of t or more successes in k tries of chance q each.
func atLeast(t, k int, q float64) float64 {
	sum := 0.0
	ways := 1.0
	for j := k; j >= t; j-- {
		sum += ways * math.Pow(q, float64(j)) * math.Pow(1-q, float64(k-j))
		ways *= float64(j) / float64(k-j+1)
	}
	return min(sum, 1)
}

// missRate returns the chance that a key is lost after a share of one sweep.
func missRate(hashes, threshold int, age float64) float64 {
	// A bit is missing if the cursor passed it and no later key set it again.
	missing := -math.Expm1(-sweepProbes*min(age, 1)) / sweepProbes
	return atLeast(hashes-threshold+1, hashes, missing)
}

// MissRate returns the chance that a key is no longer found, age adds of other
// keys after its own last Add or Recall.
func (f *Decaying) MissRate(age int) float64 {
	sweep := sweepProbes * float64(f.bits.Size) / float64(f.hashes)
	return missRate(f.hashes, f.threshold, float64(max(age, 0))/sweep)
}

// Add inserts key, which is then found until later adds wear it away.
func (f *Decaying) Add(key []byte) { f.add(hashing.Key(key)) }

func (f *Decaying) add(hash uint64) {
	// Clear first, so that a key cannot be lost to its own Add.
	mustHaveRoom(f.bits)
	words := f.bits.Words
	for f.ones > f.mostOnes() {
		f.ones -= uint64(bits.OnesCount64(words[f.cursor]))
		words[f.cursor] = 0
		f.cursor++
		if f.cursor == uint64(len(words)) {
			f.cursor = 0
			f.first = false
		}
	}
	p := hashing.NewProbe(hash)
	for range f.hashes {
		hash, p = p.Next()
		i := f.index(hash)
		f.ones += ^f.bits.From(i) & 1
		f.bits.Set(i)
	}
}

// mostOnes returns how many bits may be set before the next word is cleared.
//
// In the first sweep the words ahead hold fewer bits than they will later, so
// keeping to a half would drive the cursor too fast, and keys would fade early.
// The limit is then the density that an even pace gives at this point.
func (f *Decaying) mostOnes() uint64 {
	if !f.first {
		return f.bits.Size / 2
	}
	swept := float64(f.cursor) / float64(len(f.bits.Words))
	behind := swept + math.Expm1(-sweepProbes*swept)/sweepProbes
	ahead := (1 - swept) * -math.Expm1(-sweepProbes*(earlyStart+swept))
	return uint64(min(behind+ahead, 0.5) * float64(f.bits.Size))
}

// index mixes each probe again. Density varies along the array, and the rates
// hold only if a key's probes do not bunch in one part of it.
func (f *Decaying) index(hash uint64) uint64 { return hashing.Reduce(hashing.Remix(hash), f.bits.Size) }

// Contains reports whether key seems to have been added recently.
func (f *Decaying) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

func (f *Decaying) contains(hash uint64) bool {
	p := hashing.NewProbe(hash)
	var found uint64
	for range f.hashes {
		hash, p = p.Next()
		found += f.bits.From(f.index(hash)) & 1
	}
	return found >= uint64(max(f.threshold, 1))
}

// TestAndAdd adds key, and reports whether Contains found it before.
func (f *Decaying) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *Decaying) testAndAdd(hash uint64) bool {
	found := f.contains(hash)
	f.add(hash)
	return found
}

// Recall is Contains that also makes a key it finds as good as new.
func (f *Decaying) Recall(key []byte) bool { return f.recall(hashing.Key(key)) }

func (f *Decaying) recall(hash uint64) bool {
	found := f.contains(hash)
	if found {
		f.add(hash)
	}
	return found
}

// Stats describes the filter. Once it has begun to forget, Keys is the number
// of keys that would fill it as far, more than it still remembers.
func (f *Decaying) Stats() Stats {
	stats := bitStats(kindDecaying, f.bits.Size, f.ones, f.hashes)
	stats.Rate = atLeast(f.threshold, f.hashes, stats.Density)
	return stats
}

// Reset empties the filter.
func (f *Decaying) Reset() {
	clear(f.bits.Words)
	f.cursor = 0
	f.ones = 0
	f.first = true
}

// Clone returns an independent copy.
func (f *Decaying) Clone() *Decaying {
	copied := *f
	copied.bits = f.bits.Clone()
	return &copied
}

func (f *Decaying) parts() parts {
	params := []uint64{uint64(f.hashes), uint64(f.threshold), f.cursor}
	if f.first {
		params = append(params, 1)
	}
	return oneArray(kindDecaying, f.bits, params...).inVersion2(f.first)
}

func restoreDecaying(p parts) (Filter, bool) {
	first := p.isOneArray(4) && p.params[3] == 1
	if !first && !p.isOneArray(3) {
		return nil, false
	}
	array := p.arrays[0]
	hashes := p.params[0]
	threshold := p.params[1]
	cursor := p.params[2]
	f := &Decaying{
		bits:      array,
		hashes:    int(hashes),
		threshold: int(threshold),
		cursor:    cursor,
		ones:      array.Ones(),
		first:     first,
	}
	return f, within(hashes, 1, maxHashes) && within(threshold, 1, hashes) && cursor < uint64(len(array.Words))
}
