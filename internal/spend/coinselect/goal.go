// Package coinselect chooses the coins that pay for a transaction. It looks for the
// set that costs least: the fee for its inputs, plus the cost of making and later
// spending change, or else the excess that goes to the miner. So it adds no coin
// for the sake of tidying the wallet, which would link coins that the owner did not
// ask to link.
//
// Two searches compete. Branch and bound looks for coins that need no change, and
// the other for the lightest that leave some.
package coinselect

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/fee"
)

// A Coin is an output that can be spent.
type Coin struct {
	Value   int64
	Weight  int  // of its signed input
	Witness bool // the input has one
}

// A Goal is a transaction that lacks inputs. Its amounts, and all the coins
// together, must not exceed the 21 million bitcoins that there are.
type Goal struct {
	Amount    int64 // of its outputs, without change
	Weight    int   // without change, inputs and their count
	MaxWeight int   // of the whole; zero for the most that nodes relay
	Terms     fee.Terms
	Change    Change
	Given     []Coin // spent in any case
}

// Change describes the output that takes what is left.
type Change struct {
	Weight    int   // that it adds
	SpendCost int64 // of spending it later
	Least     int64 // a smaller rest goes to the miner
	Required  bool  // there must be one
}

// A Selection is coins that reach a goal.
type Selection struct {
	Coins  []int // positions in the pool; the given coins are not listed
	Fee    int64
	Change int64 // zero if there is none
	Weight int   // of the signed transaction

	cost int64 // scaled
}

// CheaperThan compares two selections for the same payments and rate.
func (s Selection) CheaperThan(other Selection) bool { return s.cost < other.cost }

// scale turns satoshis into the unit of a weight times a rate, in which nothing
// has to be rounded.
const scale = 4 * 1000

// totals describe a set of coins.
type totals struct {
	value  int64
	weight int
	count  int
	legacy int // how many have no witness
}

func (t totals) with(coins ...Coin) totals {
	for _, c := range coins {
		t.value += c.Value
		t.weight += c.Weight
		t.count++
		if !c.Witness {
			t.legacy++
		}
	}
	return t
}

// price returns the fee for a weight, scaled.
func (g *Goal) price(weight int) int64 { return int64(weight) * int64(g.Terms.Rate) }

// effective returns, scaled, what coins are worth after paying for their weight.
func (g *Goal) effective(value int64, weight int) int64 { return value*scale - g.price(weight) }

// Worthwhile reports whether c is worth more than the fee for spending it.
func (g *Goal) Worthwhile(c Coin) bool { return g.effective(c.Value, c.Weight) > 0 }

func (g *Goal) tooHeavy(weight int) bool {
	return weight > fee.MaxWeight || (g.MaxWeight > 0 && weight > g.MaxWeight)
}

// weight returns that of the transaction with these inputs and no change.
func (g *Goal) weight(inputs totals) int {
	weight := g.Weight + 4*wire.VarIntSerializeSize(uint64(inputs.count)) + inputs.weight
	if inputs.legacy < inputs.count {
		const markerAndFlag = 2
		weight += markerAndFlag + inputs.legacy // each has an empty witness
	}
	return weight
}

// evaluate prices the transaction with these inputs, and reports whether they are enough.
func (g *Goal) evaluate(inputs totals) (s Selection, enough bool) {
	weight := g.weight(inputs)
	rest := inputs.value - g.Amount

	feeWithChange := g.Terms.For(fee.VSize(weight + g.Change.Weight))
	if rest-feeWithChange >= g.Change.Least {
		return Selection{
			Fee:    feeWithChange,
			Change: rest - feeWithChange,
			Weight: weight + g.Change.Weight,
			cost:   g.price(inputs.weight+g.Change.Weight) + (g.Change.SpendCost+g.Terms.Ancestors)*scale,
		}, true
	}
	excess := rest - g.Terms.For(fee.VSize(weight))
	s = Selection{Fee: rest, Weight: weight, cost: g.price(inputs.weight) + (excess+g.Terms.Ancestors)*scale}
	return s, excess >= 0 && inputs.count > 0 && !g.Change.Required
}

// VSize returns that of the transaction that spends the given coins and these,
// with change only if it is required.
func (g *Goal) VSize(coins []Coin) int {
	weight := g.weight(totals{}.with(g.Given...).with(coins...))
	if g.Change.Required {
		weight += g.Change.Weight
	}
	return fee.VSize(weight)
}
