package bloom

import (
	"math/bits"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

const (
	counterBits = 4
	counterMax  = 1<<counterBits - 1
)

// Counting is a [Classic] filter with a 4-bit counter for each bit, so keys can
// be removed. Choose it when adds must never fail, or when others need a plain
// filter of a changing set; [Cuckoo] removes keys in a quarter of the space.
// A counter that reaches 15 stays there, so overflow loses no key.
type Counting struct {
	counters bitset.Array
	layout   layout
}

// NewCounting returns an empty filter for n keys at rate p.
func NewCounting(n int, p float64) (*Counting, error) {
	plan, err := PlanClassic(n, p)
	if err != nil {
		return nil, err
	}
	if err := checkBits(float64(plan.Bits) * counterBits); err != nil {
		return nil, err
	}
	return &Counting{counters: bitset.New(plan.Bits * counterBits), layout: newLayout(plan.Bits, plan.Hashes)}, nil
}

func (f *Counting) counter(i uint64) uint64 { return f.counters.From(i*counterBits) & counterMax }

// step returns counter i's word, and what adds one to the counter there.
func (f *Counting) step(i uint64) (word *uint64, one uint64) {
	at := i * counterBits
	return &f.counters.Words[at/64], 1 << (at % 64)
}

// Add inserts key once more.
func (f *Counting) Add(key []byte) { f.add(hashing.Key(key)) }

func (f *Counting) add(hash uint64) {
	mustHaveRoom(f.counters)
	p := f.layout.probes.First(hash)
	for range f.layout.probes.Count {
		hash, p = p.Next()
		if i := f.layout.Index(hash); f.counter(i) < counterMax {
			word, one := f.step(i)
			*word += one
		}
	}
}

// TestAndAdd adds key once more, and reports whether Contains found it before.
func (f *Counting) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *Counting) testAndAdd(hash uint64) bool {
	found := f.contains(hash)
	f.add(hash)
	return found
}

// Remove undoes one Add of key, and reports false if key is not there. Remove
// only keys that were added: removing a false positive loses other keys.
func (f *Counting) Remove(key []byte) bool { return f.remove(hashing.Key(key)) }

func (f *Counting) remove(hash uint64) bool {
	if f.count(hash) == 0 {
		return false
	}
	p := f.layout.probes.First(hash)
	for range f.layout.probes.Count {
		hash, p = p.Next()
		if i := f.layout.Index(hash); within(f.counter(i), 1, counterMax-1) {
			word, one := f.step(i)
			*word -= one
		}
	}
	return true
}

// Contains reports whether key may be a member.
func (f *Counting) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

func (f *Counting) contains(hash uint64) bool { return f.count(hash) > 0 }

// Count returns how often key is in the filter, up to 15. It may be too high,
// and is never too low.
func (f *Counting) Count(key []byte) int { return f.count(hashing.Key(key)) }

func (f *Counting) count(hash uint64) int {
	least := counterMax * min(f.counters.Size, 1)
	p := f.layout.probes.First(hash)
	for i := range f.layout.probes.Count {
		hash, p = p.Next()
		least = min(least, f.counter(f.layout.Index(hash)))
		if missed(i, least) {
			break
		}
	}
	return int(least)
}

// Project returns the classic filter of the present keys, a quarter the size.
func (f *Counting) Project() *Classic {
	used := f.counters.Remap(f.layout.Cells(), func(i uint64) uint64 { return i / counterBits })
	return &Classic{bits: used, layout: f.layout}
}

// Stats describes the filter.
func (f *Counting) Stats() Stats {
	var used uint64
	for _, w := range f.counters.Words {
		used += uint64(bits.OnesCount64((w | w>>1 | w>>2 | w>>3) & 0x1111111111111111))
	}
	stats := bitStats(kindCounting, f.layout.Cells(), used, f.layout.probes.Count)
	stats.Bits = f.counters.Size
	return stats
}

// Reset empties the filter.
func (f *Counting) Reset() { clear(f.counters.Words) }

// Clone returns an independent copy.
func (f *Counting) Clone() *Counting {
	return &Counting{counters: f.counters.Clone(), layout: f.layout}
}

func (f *Counting) fold() error {
	half, err := f.layout.Halved()
	if err != nil {
		return err
	}
	folded := Counting{
		counters: bitset.New(half.Cells() * counterBits),
		layout:   layout{Scale: half, probes: f.layout.probes},
	}
	for i := range f.layout.Cells() {
		folded.counters.SetField(i/2*counterBits, counterBits, min(folded.counter(i/2)+f.counter(i), counterMax))
	}
	*f = folded
	return nil
}

func addCounters(a, b uint64) (word uint64) {
	for at := 0; at < 64; at += counterBits {
		word |= min(a>>at&counterMax+b>>at&counterMax, counterMax) << at
	}
	return word
}

func leastCounters(a, b uint64) (word uint64) {
	for at := 0; at < 64; at += counterBits {
		word |= min(a>>at&counterMax, b>>at&counterMax) << at
	}
	return word
}

func (f *Counting) parts() parts { return f.layout.partsOf(kindCounting, f.counters) }

func restoreCounting(p parts) (Filter, bool) {
	if !p.isOneArray(layoutParams) {
		return nil, false
	}
	l, ok := restoreLayout(p.params)
	return &Counting{counters: p.arrays[0], layout: l}, ok && p.arrays[0].Size == l.Cells()*counterBits
}
