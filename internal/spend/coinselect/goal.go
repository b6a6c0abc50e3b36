// Package coinselect chooses the coins that pay for a transaction. Its measure
// is Bitcoin Core's waste: what the inputs cost now beyond what they would cost
// later, plus the cost of change or else the excess that goes to the miner.
//
// Up to three searches compete. Branch and bound looks for coins that need no
// change, and a second search for the lightest that leave some. Where change is
// unavoidable, a random draw may also tidy up small coins while fees are low.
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
	Amount int64 // of its outputs, without change
	Weight int   // without change, inputs and their count
	Terms  fee.Terms
	Change Change
	Given  []Coin // spent in any case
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

	waste int64 // scaled
}

// scale turns satoshis into the unit of a weight times a rate, in which nothing
// has to be rounded.
const scale = 4 * 1000

// totals describe a set of coins.
type totals struct {
	value                 int64
	weight, count, legacy int
}

func (t totals) with(c Coin) totals {
	t.value, t.weight, t.count = t.value+c.Value, t.weight+c.Weight, t.count+1
	if !c.Witness {
		t.legacy++
	}
	return t
}

func sum(t totals, coins []Coin) totals {
	for _, c := range coins {
		t = t.with(c)
	}
	return t
}

// effective returns, scaled, what coins are worth after paying for their weight.
func (g *Goal) effective(value int64, weight int) int64 {
	return value*scale - int64(weight)*int64(g.Terms.Rate)
}

// Worthwhile reports whether c is worth more than the fee for spending it.
func (g *Goal) Worthwhile(c Coin) bool { return g.effective(c.Value, c.Weight) > 0 }

// weight returns that of the transaction with these inputs and no change.
func (g *Goal) weight(t totals) int {
	weight := g.Weight + 4*wire.VarIntSerializeSize(uint64(t.count)) + t.weight
	if t.legacy < t.count {
		const markerAndFlag = 2
		weight += markerAndFlag + t.legacy // each has an empty witness
	}
	return weight
}

// timing returns, scaled, what spending inputs now costs over spending them later.
func (g *Goal) timing(weight int) int64 {
	return int64(weight) * int64(g.Terms.Rate-fee.LongTermRate)
}

// settle prices the transaction with these inputs, if they are enough.
func (g *Goal) settle(t totals) (s Selection, enough bool) {
	weight, rest := g.weight(t), t.value-g.Amount
	s = Selection{Weight: weight + g.Change.Weight, waste: g.timing(t.weight)}
	s.Fee = g.Terms.For(fee.VSize(s.Weight))
	if s.Change = rest - s.Fee; s.Change >= g.Change.Least {
		s.waste += int64(g.Change.Weight)*int64(g.Terms.Rate) + g.Change.SpendCost*scale
		return s, true
	}
	excess := rest - g.Terms.For(fee.VSize(weight))
	s.Fee, s.Change, s.Weight, s.waste = rest, 0, weight, s.waste+excess*scale
	return s, excess >= 0 && t.count > 0 && !g.Change.Required
}

// VSize returns that of the transaction that spends the given coins and these,
// with change only if it is required.
func (g *Goal) VSize(coins []Coin) int {
	weight := g.weight(sum(sum(totals{}, g.Given), coins))
	if g.Change.Required {
		weight += g.Change.Weight
	}
	return fee.VSize(weight)
}
