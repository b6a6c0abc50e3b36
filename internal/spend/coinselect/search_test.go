package coinselect

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/spend/fee"
)

var kinds = []Coin{{Weight: 272, Witness: true}, {Weight: 230, Witness: true}, {Weight: 418, Witness: true}, {Weight: 592}}

func segwit(values ...int64) (coins []Coin) {
	for _, value := range values {
		coins = append(coins, Coin{Value: value, Weight: 272, Witness: true})
	}
	return coins
}

// paying is a payment to one segwit address, with change to another.
func paying(amount int64, rate fee.Rate) *Goal {
	return &Goal{
		Amount: amount,
		Weight: 36 + 124,
		Terms:  fee.Terms{Rate: rate},
		Change: Change{Weight: 124, SpendCost: 680, Least: 980},
	}
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// An outcome is what a set of coins comes to, worked out apart from the package's arithmetic.
type outcome struct {
	enough      bool
	fee, change int64
	cost        float64 // in satoshis
}

func evaluate(g *Goal, coins []Coin) (o outcome) {
	var value int64
	inputs, framing := 0, 0
	for _, c := range coins {
		value += c.Value
		inputs += c.Weight
		if !c.Witness {
			framing++
		}
	}
	framing += 2
	if !slices.ContainsFunc(coins, func(c Coin) bool { return c.Witness }) {
		framing = 0
	}
	rate := float64(g.Terms.Rate) / 1000
	price := func(extra int) int64 {
		return int64(math.Ceil(math.Ceil(float64(g.Weight+4+inputs+framing+extra)/4)*rate - 1e-9))
	}
	o.cost = float64(inputs) / 4 * rate
	if change := value - g.Amount - price(g.Change.Weight); change >= g.Change.Least {
		return outcome{
			enough: true,
			fee:    price(g.Change.Weight),
			change: change,
			cost:   o.cost + float64(g.Change.Weight)/4*rate + float64(g.Change.SpendCost),
		}
	}
	excess := value - g.Amount - price(0)
	return outcome{enough: excess >= 0, fee: value - g.Amount, cost: o.cost + float64(excess)}
}

func TestCostAgainstExhaustiveSearch(t *testing.T) {
	var changeless, withChange, refused int
	for seed := range uint64(1500) {
		random := seeded(seed)
		rate := fee.Rate(1000 + random.Int64N(30_000))
		pool := make([]Coin, 1+random.IntN(10))
		var amount int64
		for i := range pool {
			pool[i] = kinds[random.IntN(1+int(seed)%len(kinds))]
			pool[i].Value = 5000 + random.Int64N(60_000)
			if i > 0 && random.IntN(5) == 0 {
				pool[i] = pool[i-1]
			}
			amount += random.Int64N(pool[i].Value * 3 / 2)
		}
		g := paying(amount+300, rate)

		least := math.Inf(1)
		for mask := 1; mask < 1<<len(pool); mask++ {
			var coins []Coin
			for i, c := range pool {
				if mask>>i&1 == 1 {
					coins = append(coins, c)
				}
			}
			o := evaluate(g, coins)
			if !o.enough {
				continue
			}
			least = min(least, o.cost)
		}

		selection, err := Select(g, pool)
		if math.IsInf(least, 1) {
			require.ErrorIs(t, err, ErrTooLittle, "seed %d", seed)
			refused++
			continue
		}
		require.NoError(t, err, "seed %d", seed)
		var coins []Coin
		for _, i := range slices.Compact(slices.Sorted(slices.Values(selection.Coins))) {
			coins = append(coins, pool[i])
		}
		got := evaluate(g, coins)
		require.Equal(t, outcome{true, selection.Fee, selection.Change, got.cost}, got, "seed %d", seed)
		require.LessOrEqual(t, got.cost, least+1e-6, "seed %d", seed)
		if got.change == 0 {
			changeless++
		} else {
			withChange++
		}
	}
	require.Greater(t, min(changeless, withChange, refused), 100, "%d, %d and %d", changeless, withChange, refused)
}

func TestAnExactMatchIsFoundToTheSatoshi(t *testing.T) {
	const twoInputs = 178 // virtual bytes
	pool := segwit(1_000_000, 70_000, 30_000, 555_555)
	selection, err := Select(paying(100_000-2*twoInputs, 2000), pool)
	require.NoError(t, err)
	require.ElementsMatch(t, []int{1, 2}, selection.Coins)
	require.Equal(t, [2]int64{2 * twoInputs, 0}, [2]int64{selection.Fee, selection.Change})

	_, err = Select(paying(100_001-2*twoInputs, 2000), pool[1:3])
	require.ErrorIs(t, err, ErrTooLittle)
}

func TestASmallPaymentLeavesTheLargestCoinAlone(t *testing.T) {
	selection, err := Select(paying(100_000, 20_000), segwit(5e8, 120_000, 400_000, 9e7))
	require.NoError(t, err)
	require.Equal(t, []int{2}, selection.Coins)
	require.EqualValues(t, 300_000-141*20, selection.Change)
}

func TestDustIsNotSweptAlong(t *testing.T) {
	pool := append(segwit(2e8), slices.Repeat(segwit(1000), 200)...)
	for _, rate := range []fee.Rate{100, 1000, 5000, 9999, 20_000} {
		// 107 small coins would pay 99,600 sat at 1 sat/vB without change.
		for _, amount := range []int64{1e8, 99_600} {
			selection, err := Select(paying(amount, rate), pool)
			require.NoError(t, err)
			require.Equal(t, []int{0}, selection.Coins, "%d sat at %s", amount, rate)
		}
	}
}

func TestGivenCoinsComeFirst(t *testing.T) {
	g := paying(50_000, 1000)
	g.Given = segwit(40_000, 30_000)
	selection, err := Select(g, segwit(50_110))
	require.NoError(t, err)
	require.Empty(t, selection.Coins)

	g.Amount = 100_000
	selection, err = Select(g, segwit(20, 90_000))
	require.NoError(t, err)
	require.Equal(t, []int{1}, selection.Coins)
	require.EqualValues(t, 160_000, g.Amount+selection.Fee+selection.Change)
}

func TestTheWeightLimit(t *testing.T) {
	pool := slices.Repeat(segwit(1000), 3000)
	selection, err := Select(paying(1_300_000, 1000), pool)
	require.NoError(t, err)
	require.Equal(t, 160+12+2+272*len(selection.Coins), selection.Weight-124*min(int(selection.Change), 1))

	_, err = Select(paying(1_500_000, 1000), pool)
	require.ErrorIs(t, err, ErrTooHeavy)

	small := paying(15_000, 1000)
	small.MaxWeight = 4000
	_, err = Select(small, pool)
	require.ErrorIs(t, err, ErrTooHeavy)
}

func TestSortAgreesWithTheStandardOne(t *testing.T) {
	random := seeded(1)
	keys := make([]key, 5000)
	for i := range keys {
		keys[i] = key{1 + random.Int64N(math.MaxInt64)>>random.IntN(63), i}
	}
	want := slices.SortedStableFunc(slices.Values(keys), func(a, b key) int { return cmp.Compare(b.effective, a.effective) })
	require.Equal(t, want, sortFalling(keys))
}
