package bloom

import (
	"math"
	"slices"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

const (
	// tightening is each stage's rate as a share of the one before.
	tightening = 0.85
	// leastStageKeys keeps the first stages from being all overhead.
	leastStageKeys = 64
)

// Scalable is a chain of [Classic] filters that grows as keys come. Each stage
// has twice the bits of the last and a lower rate, so the rates sum to less than
// p. Choose it when the number of keys is not known. It pays with more space,
// and with a query for each stage.
type Scalable struct {
	stages chain
	rate   float64
	room   uint64 // how many more bits the last stage may set within its rate
}

// NewScalable returns an empty filter with rate p whose first stage takes about
// n keys. A good guess at n saves space and time; any guess keeps the rate.
func NewScalable(n int, p float64) (*Scalable, error) {
	if err := checkHashedGoal(n, p); err != nil {
		return nil, err
	}
	f := &Scalable{rate: p}
	first, err := NewClassic(max(n, leastStageKeys), f.stageRate(0))
	if err != nil {
		return nil, err
	}
	f.stages = chain{first}
	f.measureRoom()
	return f, nil
}

func (f *Scalable) stageRate(i int) float64 {
	return f.rate * (1 - tightening) * math.Pow(tightening, float64(i))
}

func (f *Scalable) last() *Classic { return f.stages[len(f.stages)-1] }

func (f *Scalable) measureRoom() {
	last := f.last()
	density := math.Pow(f.stageRate(len(f.stages)-1), 1/float64(last.layout.probes.Count))
	allowed := uint64(density * float64(last.bits.Size))
	f.room = allowed - min(allowed, last.bits.Ones())
}

// Add inserts key, and starts a new stage if the last is full.
func (f *Scalable) Add(key []byte) { f.add(hashing.Key(key)) }

func (f *Scalable) add(hash uint64) { f.testAndAdd(hash) }

// TestAndAdd adds key, and reports whether Contains found it before.
func (f *Scalable) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *Scalable) testAndAdd(hash uint64) bool {
	if f.contains(hash) {
		return true
	}
	if f.room < uint64(f.last().layout.probes.Count) && len(f.stages) < maxLayers {
		size := min(2*f.last().bits.Size, bitset.MaxBits)
		hashes := min(math.Ceil(LowerBound(f.stageRate(len(f.stages)))), maxHashes)
		f.stages = append(f.stages, newClassic(size, int(hashes)))
		f.measureRoom()
	}
	f.room -= min(f.room, f.last().addCounted(hash))
	return false
}

// Contains reports whether key may have been added.
func (f *Scalable) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

func (f *Scalable) contains(hash uint64) bool {
	// The later stages hold most of the keys.
	for _, stage := range slices.Backward(f.stages) {
		if stage.contains(hash) {
			return true
		}
	}
	return false
}

// Stats describes the filter.
func (f *Scalable) Stats() Stats {
	stats := f.stages.stats(kindScalable)
	for _, stage := range f.stages.later() {
		s := stage.Stats()
		stats.Keys += s.Keys
		stats.Rate += (1 - stats.Rate) * s.Rate
	}
	return stats
}

// Reset empties the filter, and gives up all stages but the first.
func (f *Scalable) Reset() {
	if len(f.stages) > 0 {
		f.stages = chain{f.stages[0]}
		f.stages[0].Reset()
		f.measureRoom()
	}
}

// Clone returns an independent copy.
func (f *Scalable) Clone() *Scalable {
	return &Scalable{stages: f.stages.clone(), rate: f.rate, room: f.room}
}

func (f *Scalable) parts() parts { return f.stages.parts(kindScalable, math.Float64bits(f.rate)) }

func restoreScalable(p parts) (Filter, bool) {
	if len(p.params) == 0 {
		return nil, false
	}
	stages, ok := restoreChain(p.params[1:], p.arrays)
	f := &Scalable{stages: stages, rate: math.Float64frombits(p.params[0])}
	if !ok || checkHashedGoal(0, f.rate) != nil {
		return nil, false
	}
	f.measureRoom()
	return f, true
}
