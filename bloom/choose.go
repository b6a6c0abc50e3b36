package bloom

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/cuckoo"
	"github.com/spvnode/spvnode/bloom/internal/file"
	"github.com/spvnode/spvnode/bloom/internal/fuse"
	"github.com/spvnode/spvnode/bloom/internal/lines"
	"github.com/spvnode/spvnode/bloom/internal/rice"
)

// Needs says what a filter must be able to do. With none set, it must take keys
// one at a time.
type Needs struct {
	// Delete is for removing keys.
	Delete bool
	// Grow is for more keys than were planned, at the same rate.
	Grow bool
	// Merge is for [Union] and [Intersect].
	Merge bool
	// Fixed says that all the keys are known at the start, and none comes later.
	Fixed bool
	// Send says that the size of the file counts, and not that in memory.
	Send bool
	// MaxBytes, unless it is 0, limits the size in memory. With Send the smallest
	// file may otherwise come from a filter that is a hundred times as large.
	MaxBytes int64
}

// Choice is a kind of filter and its size, for the keys and rate given to [Choose].
type Choice struct {
	// Kind is as in [Stats].
	Kind string
	// Bits is the size in memory, and FileBytes about that of the file.
	Bits, FileBytes uint64
	// Compress says to store the filter with [WriteCompressed].
	Compress bool
	// Hashes is as in [Stats].
	Hashes int
	// Rate is the false-positive rate at the planned number of keys.
	Rate float64

	n int
	p float64
}

// Choose returns the kinds that meet the needs for n keys at rate p, the smallest
// first. It allocates no filter. Needs that no kind meets are
// [errors.ErrUnsupported], and sizes that none reaches are [ErrSize].
//
// For sending, the classic choice is the sparse filter that compresses best: one
// with fewer hashes and more bits than usual.
func Choose(n int, p float64, needs Needs) ([]Choice, error) {
	if err := checkGoal(n, p); err != nil {
		return nil, err
	}
	changes := needs.Delete || needs.Grow || needs.Merge
	if needs.Fixed && changes {
		return nil, fmt.Errorf("%w: a fixed set cannot also delete, grow or merge", errors.ErrUnsupported)
	}
	classic := classicChoice
	if needs.Send {
		classic = func(n int, p float64) (Choice, error) { return sparseChoice(n, p, needs) }
	}
	var choices []Choice
	refusal := fmt.Errorf("%w: no kind that grows can also delete or merge; plan for the most keys that there can be",
		errors.ErrUnsupported)
	for _, candidate := range []struct {
		suits bool
		size  func(n int, p float64) (Choice, error)
	}{
		{suits: !needs.Delete && !needs.Grow, size: classic},
		{suits: !needs.Delete && !needs.Grow, size: blockedChoice},
		{suits: !needs.Grow && !needs.Merge, size: cuckooChoice},
		{suits: needs.Delete && !needs.Grow, size: countingChoice},
		{suits: needs.Grow && !needs.Delete && !needs.Merge, size: scalableChoice},
		{suits: needs.Fixed, size: fuseChoice},
		{suits: needs.Fixed, size: golombChoice},
	} {
		if !candidate.suits {
			continue
		}
		choice, err := candidate.size(n, p)
		if err == nil {
			err = needs.checkSize(choice.Bits)
		}
		if err != nil {
			refusal = err
			continue
		}
		choice.n = n
		choice.p = p
		choices = append(choices, choice)
	}
	if len(choices) == 0 {
		return nil, refusal
	}
	slices.SortStableFunc(choices, func(a, b Choice) int {
		if needs.Send {
			return cmp.Compare(a.FileBytes, b.FileBytes)
		}
		return cmp.Compare(a.Bits, b.Bits)
	})
	return choices, nil
}

func (needs Needs) checkSize(bits uint64) error {
	if size := bitset.CeilDiv(bits, 8); needs.MaxBytes != 0 && int64(size) > needs.MaxBytes {
		return fmt.Errorf("%w: no kind fits in %d bytes; raise the limit or the rate", ErrSize, needs.MaxBytes)
	}
	return checkBits(float64(bits))
}

// Build returns the chosen filter, holding keys. Unless the set is fixed, keys
// may be nil, and a type switch gives the methods that add more.
func (c Choice) Build(keys [][]byte) (Filter, error) {
	var f Adder
	var err error
	switch c.Kind {
	case kindClassic.String():
		f, err = NewClassicSized(c.Bits, c.Hashes)
	case kindBlocked.String():
		f, err = NewBlocked(c.n, c.p)
	case kindCounting.String():
		f, err = NewCounting(c.n, c.p)
	case kindScalable.String():
		f, err = NewScalable(firstStageKeys(c.n), c.p)
	case kindCuckoo.String():
		return built(cuckooOf(c.n, c.p, keys))
	case kindFuse.String():
		return built(NewFuse(keys, c.p))
	case kindGolomb.String():
		return built(NewGolomb(keys, c.p))
	default:
		err = fmt.Errorf("%w: this choice is not one from Choose", errors.ErrUnsupported)
	}
	if err != nil {
		return nil, err
	}
	AddBatch(f, keys)
	return f, nil
}

// built keeps a nil pointer from becoming a filter that is not nil.
func built[F Filter](f F, err error) (Filter, error) {
	if err != nil {
		return nil, err
	}
	return f, nil
}

// cuckooOf adds each key once, since repeats would use up the room.
func cuckooOf(n int, p float64, keys [][]byte) (*Cuckoo, error) {
	f, err := NewCuckoo(n, p)
	if err != nil {
		return nil, err
	}
	seen := make(map[string]bool, len(keys))
	for _, key := range keys {
		if seen[string(key)] {
			continue
		}
		seen[string(key)] = true
		if err := f.Add(key); err != nil {
			return nil, err
		}
	}
	return f, nil
}

func newChoice(k kind, params int, bits uint64, hashes int, rate float64) Choice {
	return Choice{
		Kind:      k.String(),
		Bits:      bits,
		FileBytes: file.ExpectedBytes(params, bits, 1),
		Hashes:    hashes,
		Rate:      rate,
	}
}

func classicChoice(n int, p float64) (Choice, error) {
	plan, err := PlanClassic(n, p)
	return newChoice(kindClassic, layoutParams, plan.Bits, plan.Hashes, plan.Rate), err
}

// sparseChoice tries every smaller number of hashes. With one, the compressed
// bits come within 1.5 a key of the lower bound, but at low rates the blocks are
// so many that their checksums cost more than that saves.
func sparseChoice(n int, p float64, needs Needs) (Choice, error) {
	best, err := classicChoice(n, p)
	for hashes := best.Hashes - 1; hashes >= 1; hashes-- {
		size := math.Ceil(bitsForHashes(n, p, hashes)) + 1
		if size > bitset.MaxBits {
			break
		}
		plan := newPlan(uint64(size), hashes, n)
		if needs.checkSize(plan.Bits) != nil || !reliable(plan.Bits, hashes, n, p) {
			continue
		}
		ones, _ := setBits(plan.Bits, hashes, n)
		if bytes := file.ExpectedBytes(layoutParams, plan.Bits, ones/size); bytes < best.FileBytes {
			best = Choice{
				Kind:      best.Kind,
				Bits:      plan.Bits,
				FileBytes: bytes,
				Compress:  true,
				Hashes:    hashes,
				Rate:      plan.Rate,
			}
		}
	}
	return best, err
}

func blockedChoice(n int, p float64) (Choice, error) {
	count, perKey, err := blockedSize(n, p)
	if err != nil {
		return Choice{}, err
	}
	rate := math.Pow(blockedRate(float64(n)*float64(perKey)/float64(count)), float64(perKey))
	return newChoice(kindBlocked, 2, count*lines.Bits, perKey*lines.Words, rate), nil
}

func cuckooChoice(n int, p float64) (Choice, error) {
	buckets, width, err := cuckooSize(n, p)
	return newChoice(kindCuckoo, 2, buckets*cuckoo.Slots*width, 2, cuckooRate(float64(n), buckets, width)), err
}

func countingChoice(n int, p float64) (Choice, error) {
	plan, err := PlanClassic(n, p)
	return newChoice(kindCounting, layoutParams, plan.Bits*counterBits, plan.Hashes, plan.Rate), err
}

// firstStageKeys leaves some room, since a second stage would triple the size.
func firstStageKeys(n int) int {
	return int(min(1.05*float64(n)+3*math.Sqrt(float64(n))+leastStageKeys, math.MaxInt/2))
}

func scalableChoice(n int, p float64) (Choice, error) {
	plan, err := PlanClassic(firstStageKeys(n), (&Scalable{rate: p}).stageRate(0))
	return newChoice(kindScalable, 1+layoutParams, plan.Bits, plan.Hashes, ExpectedRate(plan.Bits, plan.Hashes, n)), err
}

func fuseChoice(n int, p float64) (Choice, error) {
	width, err := fuseWidth(n, p)
	return newChoice(kindFuse, fuseParams, fuse.CellsFor(n)*width, 3, math.Exp2(-float64(width))), err
}

func golombChoice(n int, p float64) (Choice, error) {
	if err := checkHashedGoal(n, p); err != nil {
		return Choice{}, err
	}
	modulus := golombModulus(p)
	shift := rice.BestShift(modulus)
	// The gaps are rounded to whole numbers, which shows when they are small.
	codeBits := rice.MeanBits(modulus, shift)
	codeBits += (codeBits - float64(shift) - 1) * math.Expm1(0.5/modulus)
	choice := newChoice(kindGolomb, 5, uint64(float64(n)*codeBits), 1, -math.Expm1(-1/modulus))
	choice.Bits += bitset.CeilDiv(uint64(n), golombRun) * golombMarkBits
	return choice, nil
}
