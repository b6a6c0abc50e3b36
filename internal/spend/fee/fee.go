// Package fee prices transactions, and estimates fee rates from recent blocks
// and from peers' feefilter messages (BIP133). It does no I/O.
package fee

import (
	"fmt"
	"math"
	"strconv"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/text/units"
)

// A Rate is in satoshis for 1,000 virtual bytes.
type Rate int64

// These are Bitcoin Core's defaults, or btcd's where those are stricter.
const (
	SatPerVB Rate = 1000

	LowestRate = SatPerVB / 10 // the least that Bitcoin Core relays since version 30
	RelayRate  = 1 * SatPerVB  // the least that every node relays

	MaxRate = 10_000 * SatPerVB // nothing is built above this, nor sent unless the user insists
	MaxFee  = 10_000_000        // nor above this, in satoshis

	DustRate     = 3 * SatPerVB  // at which nodes judge whether an output is worth spending
	LongTermRate = 10 * SatPerVB // what spending a coin later is expected to cost

	MaxWeight = 400_000 // of a transaction that nodes relay
)

// NewRate checks a rate given in satoshis for each virtual byte.
func NewRate(satPerVB float64) (Rate, error) {
	switch {
	case math.IsNaN(satPerVB) || satPerVB < LowestRate.Float():
		return 0, fmt.Errorf("a fee rate of %v sat/vB is below %s, the least that any node relays",
			satPerVB, LowestRate)
	case satPerVB > MaxRate.Float():
		return 0, fmt.Errorf("a fee rate of %.0f sat/vB is absurd: the limit is %s", satPerVB, MaxRate)
	}
	const floatError = 1e-6 // 1.1 * 1000 is a little over 1100
	return Rate(math.Ceil(satPerVB*float64(SatPerVB) - floatError)), nil
}

// RateOf returns the rate that a fee pays for a size, rounded down.
func RateOf(fee int64, vsize int) Rate { return Rate(fee * 1000 / int64(vsize)) }

// RateAbove is [RateOf] rounded up.
func RateAbove(fee int64, vsize int) Rate { return Rate((fee*1000 + int64(vsize) - 1) / int64(vsize)) }

// For returns the least fee that pays the rate for a size.
func (r Rate) For(vsize int) int64 { return (int64(r)*int64(vsize) + 999) / 1000 }

// RoundedUp returns the next rate that has at most two decimals in sat/vB.
func (r Rate) RoundedUp() Rate { return (r + 9) / 10 * 10 }

// Float returns the rate in satoshis for each virtual byte.
func (r Rate) Float() float64 { return float64(r) / float64(SatPerVB) }

func (r Rate) String() string {
	fraction := strconv.FormatFloat((r % SatPerVB).Float(), 'f', -1, 64)
	return units.Count(int64(r/SatPerVB)) + fraction[1:] + " sat/vB"
}

// VSize returns the virtual bytes of a weight.
func VSize(weight int) int { return (weight + 3) / 4 }

// Weight returns that of a transaction as it stands.
func Weight(tx *wire.MsgTx) int { return 3*tx.SerializeSizeStripped() + tx.SerializeSize() }

// OutputWeight returns that of an output that pays script.
func OutputWeight(script []byte) int { return 4 * wire.NewTxOut(0, script).SerializeSize() }

// Dust returns the value below which an output that pays script costs more to
// create and spend, at the rate, than it is worth.
func Dust(script []byte, rate Rate) int64 {
	inputSize := 148
	if txscript.IsWitnessProgram(script) {
		inputSize = 67
	}
	return rate.For(OutputWeight(script)/4 + inputSize)
}

// Terms say what a transaction must pay.
type Terms struct {
	Rate      Rate
	Ancestors int64     // what its unconfirmed ancestors lack to reach Rate
	Replaced  *Replaced // nil unless it is a replacement
}

// Replaced describes the transactions that a replacement pushes out of mempools.
type Replaced struct {
	Fee  int64 // of them all
	Rate Rate  // the highest
}

// Add counts in a transaction.
func (r *Replaced) Add(fee int64, vsize int) {
	r.Fee += fee
	r.Rate = max(r.Rate, RateOf(fee, vsize))
}

// For returns the fee of a transaction of that size.
func (t Terms) For(vsize int) int64 {
	fee := t.Rate.For(vsize) + t.Ancestors
	if t.Replaced != nil {
		fee = max(fee, t.Replaced.LeastFee(vsize))
	}
	return fee
}

// LeastFee returns that for which every node accepts a replacement (BIP125): it pays
// for what it replaces and for its own relay, and has the higher rate.
func (r *Replaced) LeastFee(vsize int) int64 {
	return max(r.Fee+RelayRate.For(vsize), (r.Rate + 1).For(vsize))
}
