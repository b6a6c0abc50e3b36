package coinselect

import (
	"errors"
	"math"
	"slices"
	"sort"
)

const (
	maxTries = 100_000 // of each search, which so takes milliseconds

	// usefulChange is what change should reach where that costs nothing more,
	// unless the payment itself is smaller.
	usefulChange = 50_000

	// unsureWeight bounds what effective values leave out: rounding, the count
	// of inputs, and the empty witnesses of legacy ones.
	unsureWeight = 1000
)

// The reasons for which there is no selection.
var (
	ErrTooLittle = errors.New("the coins are not enough")
	ErrTooHeavy  = errors.New("the transaction would be larger than nodes relay")
)

// A candidate is a worthwhile coin.
type candidate struct {
	Coin
	effective int64
	position  int // in the caller's pool

	// These describe the sorted pool from this coin on.
	remaining int64 // the sum of effective values
	lightest  int   // the least weight
	nextOther int   // the index of the first coin that is not like this one
}

type search struct {
	*Goal
	pool  []candidate // by falling effective value
	given totals
	need  int64 // no set of a lower effective value is enough

	triesLeft int
	chosen    []int // indexes of pool
}

// Select adds coins from the pool to the given ones, and returns the cheapest
// selection that it finds.
func Select(g *Goal, pool []Coin) (Selection, error) {
	selection, enough := g.evaluate(totals{}.with(g.Given...))
	if enough && g.tooHeavy(selection.Weight) {
		return Selection{}, ErrTooHeavy
	}
	if enough {
		return selection, nil
	}

	s := newSearch(g, pool)
	best := s.lightestWithChange()
	if !g.Change.Required {
		best = s.cheaperWithoutChange(best)
	}
	if best == nil {
		return Selection{}, s.whyNot()
	}
	for i, index := range best.Coins {
		best.Coins[i] = s.pool[index].position
	}
	return *best, nil
}

func newSearch(g *Goal, coins []Coin) *search {
	keys := make([]key, 0, len(coins))
	for i, c := range coins {
		if g.Worthwhile(c) {
			keys = append(keys, key{effective: g.effective(c.Value, c.Weight), position: i})
		}
	}
	keys = sortFalling(keys)

	pool := make([]candidate, len(keys))
	next := candidate{lightest: math.MaxInt}
	for i, k := range slices.Backward(keys) {
		coin := coins[k.position]
		pool[i] = candidate{
			Coin:      coin,
			effective: k.effective,
			position:  k.position,
			remaining: next.remaining + k.effective,
			lightest:  min(next.lightest, coin.Weight),
			nextOther: i + 1,
		}
		if coin == next.Coin {
			pool[i].nextOther = next.nextOther
		}
		next = pool[i]
	}
	return &search{
		Goal:  g,
		pool:  pool,
		given: totals{}.with(g.Given...),
		need:  (g.Amount+g.Terms.Ancestors)*scale + g.price(g.Weight),
	}
}

func (s *search) whyNot() error {
	all := s.given
	for _, c := range s.pool {
		all = all.with(c.Coin)
	}
	if _, enough := s.evaluate(all); enough {
		return ErrTooHeavy
	}
	return ErrTooLittle
}

// A strategy steers a walk through the sets of coins.
type strategy struct {
	// maxValue is the highest effective value of a set worth trying.
	maxValue int64
	// hopeless reports whether no set of at least this weight can beat the best so far.
	hopeless func(weight int) bool
	// accept is offered each set that is enough, and reports whether that ends the branch.
	accept func(s Selection, inputs totals) bool
}

// walk tries, depth first, the sets that add coins from pool[from] on to inputs.
func (s *search) walk(how *strategy, inputs totals, from int) {
	have := s.effective(inputs.value, inputs.weight)
	if from < len(s.pool) && have+s.pool[from].effective > how.maxValue {
		from = sort.Search(len(s.pool), func(i int) bool { return have+s.pool[i].effective <= how.maxValue })
	}
	for i := from; i < len(s.pool) && s.triesLeft > 0; i = s.pool[i].nextOther {
		c := &s.pool[i]
		if have+c.remaining < s.need || how.hopeless(inputs.weight+c.leastWeightFor(s.need-have)) {
			return
		}
		s.triesLeft--
		extended := inputs.with(c.Coin)
		selection, enough := s.evaluate(extended)
		if s.tooHeavy(selection.Weight) {
			continue
		}
		s.chosen = append(s.chosen, i)
		if !enough || !how.accept(selection, extended) {
			s.walk(how, extended, i+1)
		}
		s.chosen = s.chosen[:len(s.chosen)-1]
	}
}

// leastWeightFor bounds the weight of any coins from c on that have this effective value.
func (c *candidate) leastWeightFor(value int64) int {
	coins := min(max(value-1, 0)/c.effective+1, maxTries)
	return int(coins) * c.lightest
}

// withChosen returns selection with the coins that the walk stands on.
func (s *search) withChosen(selection Selection) *Selection {
	selection.Coins = slices.Clone(s.chosen)
	return &selection
}

// cheaperWithoutChange is branch and bound. It returns best, which may be nil,
// unless it finds a cheaper selection.
func (s *search) cheaperWithoutChange(best *Selection) *Selection {
	s.triesLeft = maxTries
	s.walk(&strategy{
		maxValue: s.need + s.Change.Least*scale + s.price(s.Change.Weight+unsureWeight),
		hopeless: func(weight int) bool { return best != nil && s.price(weight) >= best.cost },
		accept: func(selection Selection, _ totals) bool {
			if selection.Change == 0 && (best == nil || selection.CheaperThan(*best)) {
				best = s.withChosen(selection)
			}
			return true
		},
	}, s.given, 0)
	return best
}

func (s *search) lightestWithChange() *Selection {
	var best *Selection
	bestWeight := math.MaxInt // of its inputs
	s.triesLeft = maxTries
	s.walk(&strategy{
		maxValue: math.MaxInt64,
		hopeless: func(weight int) bool { return weight >= bestWeight },
		accept: func(selection Selection, inputs totals) bool {
			if selection.Change > 0 && inputs.weight < bestWeight {
				best = s.withChosen(selection)
				bestWeight = inputs.weight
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
	wantedChange := max(min(usefulChange, s.Amount), s.Change.Least)
	leastValue := old.Value - best.Change + wantedChange
	for i := len(s.pool) - 1; i > best.Coins[last]; i-- {
		c := s.pool[i].Coin
		if c.Value >= leastValue && c.Weight == old.Weight && c.Witness == old.Witness {
			best.Coins[last] = i
			best.Change += c.Value - old.Value
			return
		}
	}
}
