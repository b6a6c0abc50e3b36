package bloom

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
)

const ln2Squared = math.Ln2 * math.Ln2

// Plan is the size of a [Classic] filter.
type Plan struct {
	Bits   uint64
	Hashes int
	// Rate is the false-positive rate that Bits and Hashes really give at the
	// planned number of keys.
	Rate float64
}

// PlanClassic sizes a filter for n keys at rate p by the usual formulas:
// −n·ln p / (ln 2)² bits and log₂(1/p) hashes, both rounded up. A whole number
// of hashes is not quite the best, so the plan's rate can lie a little above p.
//
// A filter of a few keys fills unevenly, so it gets more bits: enough that only
// about one in forty ends up above twice the rate.
func PlanClassic(n int, p float64) (Plan, error) {
	if err := checkHashedGoal(n, p); err != nil {
		return Plan{}, err
	}
	size := math.Ceil(float64(max(n, 1)) * -math.Log(p) / ln2Squared)
	if size > 1<<61 {
		return Plan{}, fmt.Errorf("%w: %d keys at rate %v need %.3g bits", ErrSize, n, p, size)
	}
	cells := uint64(size)
	hashes := int(math.Ceil(LowerBound(p)))
	for !reliable(cells, hashes, n, p) {
		cells++
	}
	return newPlan(cells, hashes, n), nil
}

// PlanPowerOfTwo returns the smallest power-of-two size that meets rate p for
// n keys, with the fewest hashes that do.
func PlanPowerOfTwo(n int, p float64) (Plan, error) {
	plan, err := PlanClassic(n, p)
	if err != nil {
		return Plan{}, err
	}
	for size := uint64(1) << bits.Len64(plan.Bits-1); ; size *= 2 {
		if plan, ok := fewestHashes(size, n, p); ok {
			return plan, nil
		}
	}
}

// PlanWholeBits returns the fewest whole bits a key that meet rate p for n
// keys, with the fewest hashes that do. It trades a little space for speed.
func PlanWholeBits(n int, p float64) (Plan, error) {
	plan, err := PlanClassic(n, p)
	if err != nil {
		return Plan{}, err
	}
	keys := uint64(max(n, 1))
	for size := bitset.CeilDiv(plan.Bits, keys) * keys; ; size += keys {
		if plan, ok := fewestHashes(size, n, p); ok {
			return plan, nil
		}
	}
}

// ExpectedRate returns the false-positive rate of a classic filter of m bits
// and k hashes that holds n keys: (1 − (1 − 1/m)^(kn))^k.
func ExpectedRate(m uint64, k, n int) float64 {
	if n <= 0 {
		return 0
	}
	density := -math.Expm1(float64(k) * float64(n) * math.Log1p(-1/float64(m)))
	return math.Pow(density, float64(k))
}

// Capacity returns how many keys a classic filter of m bits holds at rate p,
// which is when half its bits are set. It is 0 for a p outside (0, 1).
func Capacity(m uint64, p float64) int {
	if checkGoal(0, p) != nil {
		return 0
	}
	keys := float64(m) * ln2Squared / -math.Log(p)
	if keys >= math.MaxInt {
		return math.MaxInt
	}
	return int(keys)
}

// LowerBound returns log₂(1/p), the bits a key that no structure with rate p
// can go below.
func LowerBound(p float64) float64 { return -math.Log2(p) }

func newPlan(size uint64, hashes, n int) Plan {
	rate := ExpectedRate(size, hashes, n)
	// The fuller filters of a kind raise its mean rate more than the others lower it.
	mean, deviation := setBits(size, hashes, n)
	excess := float64(hashes*(hashes-1)) / 2 * deviation * deviation / (mean * mean)
	if n > 0 && excess > 0.01 {
		rate = min(rate*math.Exp(excess), 1)
	}
	return Plan{Bits: size, Hashes: hashes, Rate: rate}
}

// setBits returns how many bits n keys set: the mean and the standard deviation.
func setBits(size uint64, hashes, n int) (mean, deviation float64) {
	m := float64(size)
	probes := float64(hashes) * float64(max(n, 1))
	load := probes / m
	variance := m * math.Exp(-load) * (-math.Expm1(-load) - load*math.Exp(-load))
	return -m * math.Expm1(probes*math.Log1p(-1/m)), math.Sqrt(max(variance, 0))
}

// reliable reports whether a filter stays within twice rate p although its keys
// set two standard deviations more bits than the mean.
func reliable(size uint64, hashes, n int, p float64) bool {
	mean, deviation := setBits(size, hashes, n)
	unlucky := min(mean+2*deviation, float64(hashes)*float64(max(n, 1)), float64(size))
	return math.Pow(unlucky/float64(size), float64(hashes)) <= 2*p
}

func fewestHashes(size uint64, n int, p float64) (Plan, bool) {
	for hashes := 1; hashes <= maxHashes; hashes++ {
		if plan := newPlan(size, hashes, max(n, 1)); plan.Rate <= p && reliable(size, hashes, n, p) {
			return newPlan(size, hashes, n), true
		}
	}
	return Plan{}, false
}

// bitsForHashes returns the bits that meet rate p with a given number of hashes.
func bitsForHashes(n int, p float64, hashes int) float64 {
	k := float64(hashes)
	return -k * float64(max(n, 1)) / math.Log1p(-math.Pow(p, 1/k))
}

func checkGoal(n int, p float64) error {
	if !(p > 0 && p < 1) {
		return fmt.Errorf("%w: got %v", ErrRate, p)
	}
	if n < 0 {
		return fmt.Errorf("%w: %d keys", ErrSize, n)
	}
	return nil
}

// checkHashedGoal also refuses a rate that collisions of whole 64-bit hashes
// would spoil.
func checkHashedGoal(n int, p float64) error {
	if err := checkGoal(n, p); err != nil {
		return err
	}
	if least := float64(max(n, 1)) / (1 << 60); p < least {
		return fmt.Errorf("%w: a 64-bit hash cannot keep %d keys apart at rate %v; ask for more than %.2g",
			ErrSize, n, p, least)
	}
	return nil
}

// checkBits takes a float so that a size can be checked before it overflows.
func checkBits(size float64) error {
	if size > bitset.MaxBits {
		return fmt.Errorf("%w: it would take %.0f MiB and the limit is %d MiB; raise the rate or split the keys",
			ErrSize, size/(8<<20), bitset.MaxBits/(8<<20))
	}
	return nil
}
