package spend

import (
	"fmt"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
)

// Fees beyond these are far more often a slip than meant, so they take the user's word.
const (
	highRate = 1000 * fee.SatPerVB
	highFee  = 50_000 // where it also exceeds the amount moved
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
		if paid -= out.Value; !isMoney(out.Value) || paid < -btcutil.MaxSatoshi {
			return 0, false
		}
	}
	return paid, true
}

// checkLimits refuses a fee that no PSBT may pay. The size is zero if it is unknown.
func checkLimits(paid int64, vsize int) error {
	switch {
	case paid > fee.MaxFee:
		return fmt.Errorf("a fee of %s BTC is absurd: the limit is %s BTC", units.BTC(paid), units.BTC(fee.MaxFee))
	case vsize > 0 && paid > fee.MaxRate.For(vsize):
		return fmt.Errorf("a fee of %s for %s vB is absurd: the limit is %s", sat(paid), units.Count(vsize), fee.MaxRate)
	}
	return nil
}

// checkFee guards a draft that pays a fee to move an amount.
func checkFee(paid int64, vsize int, moved int64, rate fee.Rate, allowHigh bool) error {
	const override = "lower the fee rate, or give --allow-high-fee if you mean it"
	switch err := checkLimits(paid, vsize); {
	case err != nil || allowHigh:
		return err
	case rate > highRate:
		return advice.Add(fmt.Errorf("a fee rate of %s looks absurd, and would cost %s", rate, sat(paid)), override)
	case paid > max(moved, highFee):
		return advice.Add(fmt.Errorf("a fee of %s to move %s looks absurd", sat(paid), sat(moved)), override)
	}
	return nil
}
