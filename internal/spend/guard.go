package spend

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
)

// Fees beyond these are far more often a slip than meant, so they take the user's word.
const (
	highRate     = 1000 * fee.SatPerVB
	highEstimate = 100 * fee.SatPerVB // a few blocks' outliers can make it so
	highFee      = 50_000             // where it also exceeds the amount moved
)

func isMoney(value int64) bool { return value >= 0 && value <= btcutil.MaxSatoshi }

func sat(value int64) string { return units.Count(value) + " sat" }

// feeOf returns the fee of a transaction, if every coin that it spends is known.
func feeOf(tx *wire.MsgTx, spent []*wire.TxOut) (paid int64, known bool) {
	for _, out := range spent {
		if out == nil || !isMoney(out.Value) || !isMoney(paid+out.Value) {
			return 0, false
		}
		paid += out.Value
	}
	for _, out := range tx.TxOut {
		paid -= out.Value
		if !isMoney(out.Value) || paid < -btcutil.MaxSatoshi {
			return 0, false
		}
	}
	return paid, true
}

// leastFeeOf is feeOf as if the unknown coins were worth nothing.
func leastFeeOf(tx *wire.MsgTx, spent []*wire.TxOut) int64 {
	paid, _ := feeOf(tx, slices.DeleteFunc(slices.Clone(spent), func(out *wire.TxOut) bool { return out == nil }))
	return paid
}

// checkLimits refuses a fee that no draft may pay. The size is zero if it is unknown.
func checkLimits(paid int64, vsize int) error {
	switch {
	case paid > fee.MaxFee:
		return fmt.Errorf("a fee of %s BTC is absurd: the limit is %s BTC", units.BTC(paid), units.BTC(fee.MaxFee))
	case vsize > 0 && paid > fee.MaxRate.For(vsize):
		return fmt.Errorf("a fee of %s for %s vB is absurd: the limit is %s",
			sat(paid), units.Count(vsize), fee.MaxRate)
	}
	return nil
}

// checkFee refuses a draft that would waste money, or that no peer would relay.
func (b *builder) checkFee(f funding) error {
	if err := checkLimits(f.Fee, fee.VSize(f.Weight)); err != nil {
		return err
	}
	if err := b.checkRelayed(); err != nil || b.AllowHighFee {
		return err
	}
	const override = "lower the fee rate, or give --allow-high-fee if you mean it"
	moved := b.amountMoved(f)
	switch {
	case b.Rate > highRate:
		return advice.Add(fmt.Errorf("a fee rate of %s looks absurd, and would cost %s", b.Rate, sat(f.Fee)), override)
	case f.Fee > max(moved, highFee):
		return advice.Add(fmt.Errorf("a fee of %s to move %s looks absurd", sat(f.Fee), sat(moved)), override)
	case b.estimated && b.Rate > highEstimate:
		err := fmt.Errorf("the estimated fee rate of %s is too high to use unasked, and would cost %s",
			b.Rate, sat(f.Fee))
		return advice.Add(err, "give --fee-rate, or --allow-high-fee to accept it")
	}
	return nil
}

func (b *builder) checkRelayed() error {
	switch {
	case b.Rate >= fee.RelayRate:
	case b.fees.Peers == 0:
		b.warnings.addf("only some nodes relay a fee rate below %s, and no peer has told what it takes", fee.RelayRate)
	case b.Rate < b.fees.LowestFloor:
		return fmt.Errorf("no peer relays a fee rate of %s: the least that one takes is %s", b.Rate, b.fees.LowestFloor)
	}
	return nil
}

// amountPaid returns the sum of the outputs that are not change.
func (f funding) amountPaid() int64 {
	var paid int64
	for _, out := range f.outputs {
		if !out.change {
			paid += out.Value
		}
	}
	if f.restTo != nil {
		paid += f.Change
	}
	return paid
}

// amountMoved returns what a fee is paid for. Change and the coins added to pay the fee
// never count, or savings would excuse any fee.
func (b *builder) amountMoved(f funding) int64 {
	if paid := f.amountPaid(); paid > 0 {
		return paid
	}

	// It pays nobody. It may cancel a payment of the wallet, again or for the first time,
	// or speed one up.
	paid := b.amountPaidFrom(outpointsOf(f.coins))
	for _, t := range f.ancestors {
		paid += b.amountPaidFrom(inputsOf(t.MsgTx))
	}
	if paid > 0 {
		return paid
	}

	// Or else it speeds up a payment to the wallet, or a move within it.
	moving := filter(f.coins, func(c *coin) bool { return c.Block == nil })
	if len(moving) == 0 && f.replaces != nil {
		isOriginal := setOf(inputsOf(f.replaces.MsgTx))
		moving = filter(f.coins, func(c *coin) bool { return isOriginal[c.OutPoint] })
	}
	return max(valueOf(moving)-f.Fee, 0)
}

// amountPaidFrom returns the most that a transaction pays others from any of the coins,
// among all that may yet be mined.
func (b *builder) amountPaidFrom(coins []wire.OutPoint) int64 {
	var most int64
	for _, t := range b.rivalsOf(coins) {
		var paid int64
		for _, out := range b.paymentsOf(t.MsgTx) {
			paid += out.Value
		}
		most = max(most, paid)
	}
	inputs := setOf(coins)
	for _, abandoned := range b.abandoned {
		if _, spendsOne := abandoned.Shares(inputs); !spendsOne {
			continue
		}
		var paid int64
		for _, out := range abandoned.Outputs {
			if !out.Change {
				paid += out.Value
			}
		}
		most = max(most, paid)
	}
	return most
}
