package coinselect

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/spvnode/spvnode/internal/spend/fee"
)

const (
	maxTries = 100_000 // of each search

	// usefulChange is what change should reach where that costs nothing more,
	// unless the payment itself is smaller.
	usefulChange = 50_000

	// Waste alone would pay any fee to be rid of small coins. Beyond the fee of
	// the lightest selection, a draw may cost 1% of the amount, and avoiding
	// change this many satoshis more.
	tidyingShare        = 100
	changelessAllowance = 10_000

	// unsureWeight bounds what effective values leave out: rounding, the count
	// of inputs, and the empty witnesses of legacy ones.
	unsureWeight = 1000
)

// The reasons for which there is no selection.
var (
	ErrTooLittle = errors.New("the coins are not enough")
	ErrTooHeavy  = errors.New("the transaction would be larger than nodes relay")
)

// A candidate is a worthwhile coin. The fields after position describe the pool
// from this coin on.
type candidate struct {
	Coin
	effective int64
	position  int

	remaining int64 // the sum of effective values
	lightest  int
	nextOther int // the first coin that is not like this one
}

type search struct {
	*Goal
	pool  []candidate // by falling effective value
	given totals
	need  int64 // no set of a lower effective value is enough

	tries  int
	chosen []int // indexes of pool
}

// Select adds coins from the pool to the given ones, and returns the selection
// of least waste that it finds.
func Select(g *Goal, pool []Coin, random *rand.Rand) (Selection, error) {
	s := newSearch(g, pool)
	best, enough := g.settle(s.given)
	if !enough {
		if best, enough = s.run(random); !enough {
			return Selection{}, s.whyNot()
		}
	}
	if best.Weight > fee.MaxWeight {
		return Selection{}, ErrTooHeavy
	}
	for i, index := range best.Coins {
		best.Coins[i] = s.pool[index].position
	}
	return best, nil
}

func newSearch(g *Goal, coins []Coin) *search {
	s := &search{Goal: g, given: sum(totals{}, g.Given), need: g.effective(g.Amount+g.Terms.Ancestors, -g.Weight)}
	keys := make([]key, 0, len(coins))
	for i, c := range coins {
		if g.Worthwhile(c) {
			keys = append(keys, key{g.effective(c.Value, c.Weight), i})
		}
	}
	keys = sortFalling(keys)

	s.pool = make([]candidate, len(keys))
	after := candidate{lightest: math.MaxInt}
	for i, k := range slices.Backward(keys) {
		c := candidate{Coin: coins[k.position], effective: k.effective, position: k.position, nextOther: i + 1}
		c.remaining, c.lightest = after.remaining+c.effective, min(after.lightest, c.Weight)
		if c.Coin == after.Coin {
			c.nextOther = after.nextOther
		}
		s.pool[i], after = c, c
	}
	return s
}

func (s *search) run(random *rand.Rand) (best Selection, found bool) {
	var exact, drawn *Selection
	lightest, maxFee := s.lightestWithChange(), int64(math.MaxInt64-changelessAllowance)
	if lightest != nil {
		maxFee = lightest.Fee + s.Amount/tidyingShare
	}
	if !s.Change.Required {
		exact = s.withoutChange(maxFee + changelessAllowance)
	}
	if exact == nil && lightest != nil {
		drawn = s.draw(random, maxFee)
	}
	for _, selection := range []*Selection{exact, lightest, drawn} {
		if selection != nil && (!found || selection.waste < best.waste) {
			best, found = *selection, true
		}
	}
	return best, found
}

func (s *search) whyNot() error {
	all := s.given
	for _, c := range s.pool {
		all = all.with(c.Coin)
	}
	if _, enough := s.settle(all); enough {
		return ErrTooHeavy
	}
	return ErrTooLittle
}

// A strategy steers a walk through the sets of coins.
type strategy struct {
	// most is the highest effective value of a set worth trying.
	most int64
	// hopeless reports whether no set that adds coins from next on, worth
	// missing more, can beat the best so far.
	hopeless func(t totals, next *candidate, missing int64) bool
	// accept is offered each set that is enough, and reports whether that ends the branch.
	accept func(s Selection, t totals) bool
}

// walk tries, depth first, the sets that add coins from pool[from] on to t.
func (s *search) walk(how *strategy, t totals, from int) {
	have := s.effective(t.value, t.weight)
	if from < len(s.pool) && have+s.pool[from].effective > how.most {
		from = sort.Search(len(s.pool), func(i int) bool { return have+s.pool[i].effective <= how.most })
	}
	for i := from; i < len(s.pool) && s.tries > 0; i = s.pool[i].nextOther {
		c := &s.pool[i]
		if have+c.remaining < s.need || how.hopeless(t, c, s.need-have) {
			return
		}
		s.tries--
		next := t.with(c.Coin)
		selection, enough := s.settle(next)
		if selection.Weight > fee.MaxWeight {
			continue
		}
		s.chosen = append(s.chosen, i)
		if !enough || !how.accept(selection, next) {
			s.walk(how, next, i+1)
		}
		s.chosen = s.chosen[:len(s.chosen)-1]
	}
}

// keep returns selection with the coins that the walk stands on.
func (s *search) keep(selection Selection) *Selection {
	selection.Coins = slices.Clone(s.chosen)
	return &selection
}

// leastWeight bounds that of any set that adds coins from next on, worth missing more.
func leastWeight(t totals, next *candidate, missing int64) int {
	coins := min(max(missing-1, 0)/next.effective+1, maxTries)
	return t.weight + int(coins)*next.lightest
}

// withoutChange is branch and bound.
func (s *search) withoutChange(maxFee int64) (best *Selection) {
	s.tries = maxTries
	s.walk(&strategy{
		most: s.need + s.effective(s.Change.Least, -s.Change.Weight-unsureWeight),
		hopeless: func(t totals, next *candidate, missing int64) bool {
			weight := leastWeight(t, next, missing)
			// Below the long-term rate, each further input lessens the waste.
			wasteful := best != nil && s.Terms.Rate >= fee.LongTermRate && s.timing(weight) >= best.waste
			return wasteful || s.Terms.Rate.For(weight/4) > maxFee
		},
		accept: func(selection Selection, _ totals) bool {
			if selection.Change == 0 && selection.Fee <= maxFee && (best == nil || selection.waste < best.waste) {
				best = s.keep(selection)
			}
			return true
		},
	}, s.given, 0)
	return best
}

func (s *search) lightestWithChange() (best *Selection) {
	var inputs totals
	s.tries = maxTries
	s.walk(&strategy{
		most: math.MaxInt64,
		hopeless: func(t totals, next *candidate, missing int64) bool {
			return best != nil && leastWeight(t, next, missing) >= inputs.weight
		},
		accept: func(selection Selection, t totals) bool {
			if selection.Change > 0 && (best == nil || t.weight < inputs.weight) {
				best, inputs = s.keep(selection), t
			}
			return selection.Change > 0
		},
	}, s.given, 0)
	if best != nil {
		s.shrinkLast(best)
	}
	return best
}

// shrinkLast swaps the last coin for the smallest that does as well, so that a
// small payment does not show, and tie up, the largest coin.
func (s *search) shrinkLast(best *Selection) {
	last := len(best.Coins) - 1
	old := s.pool[best.Coins[last]]
	least := old.Value - best.Change + s.changeGoal()
	for i := len(s.pool) - 1; i > best.Coins[last]; i-- {
		if c := s.pool[i].Coin; c.Value >= least && c.Weight == old.Weight && c.Witness == old.Witness {
			best.Coins[last], best.Change = i, best.Change-old.Value+c.Value
			return
		}
	}
}

func (s *search) changeGoal() int64 { return max(min(usefulChange, s.Amount), s.Change.Least) }

// draw takes coins at random until they are enough. It returns nil if their fee
// is over maxFee.
func (s *search) draw(random *rand.Rand, maxFee int64) *Selection {
	t, taken := s.given, make(map[int]bool)
	for s.chosen = nil; len(taken) < len(s.pool); {
		i := random.IntN(len(s.pool))
		if taken[i] {
			continue
		}
		t, taken[i], s.chosen = t.with(s.pool[i].Coin), true, append(s.chosen, i)
		switch selection, enough := s.settle(t); {
		case selection.Weight > fee.MaxWeight || enough && selection.Fee > maxFee:
			return nil
		case enough && selection.Change >= s.changeGoal():
			return s.keep(selection)
		}
	}
	return nil
}
