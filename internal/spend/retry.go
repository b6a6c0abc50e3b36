package spend

import (
	"context"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// A stalledPayment was refused, dropped or abandoned. Its coins are free, but it is still
// valid, so the same payment from other coins could be mined beside it.
type stalledPayment struct {
	id       chainhash.Hash
	inputs   []wire.OutPoint
	payments []*wire.TxOut
}

func (sn *snapshot) stalledPayments() []stalledPayment {
	var stalled []stalledPayment
	for _, t := range sn.unconfirmed {
		if t.State.Status() == wallet.Dropped {
			stalled = append(stalled, stalledPayment{
				id:       t.id,
				inputs:   inputsOf(t.MsgTx),
				payments: sn.paymentsOf(t.MsgTx),
			})
		}
	}
	for _, r := range sn.abandoned {
		stalled = append(stalled, stalledPayment{id: r.TxID, inputs: r.Inputs, payments: r.Payments()})
	}
	return stalled
}

// isRetriedBy reports whether a plan makes all of its payments, to the satoshi.
func (s stalledPayment) isRetriedBy(p plan) bool {
	planned := make(map[string]int64)
	for _, out := range p.outputs {
		planned[string(out.Script)] += out.Value
	}
	for script, amount := range amountsByScript(s.payments) {
		if planned[script] != amount {
			return false
		}
	}
	return len(s.payments) > 0
}

// coinsToRetry returns those of the free coins that the stalled payments spend which a plan retries.
func (b *builder) coinsToRetry(p plan, free []*coin) []*coin {
	var coins []*coin
	taken := make(map[wire.OutPoint]bool)
	for _, stalled := range b.stalledPayments() {
		if !stalled.isRetriedBy(p) {
			continue
		}
		isInput := setOf(stalled.inputs)
		shared := filter(free, func(c *coin) bool { return isInput[c.OutPoint] })
		if len(shared) > 0 {
			b.warnings.addf("this is taken for a retry of transaction %s, so it spends the same coins: "+
				"to pay a second time, choose other coins by name", stalled.id)
		}
		for _, c := range shared {
			if !taken[c.OutPoint] {
				taken[c.OutPoint] = true
				coins = append(coins, c)
			}
		}
	}
	return coins
}

// fundRetry adds coins to the given ones if it must, and those of their accounts first.
func (b *builder) fundRetry(ctx context.Context, p plan, free []*coin) (funding, error) {
	isGiven := setOf(outpointsOf(p.given))
	others := filter(free, func(c *coin) bool { return !isGiven[c.OutPoint] })
	p.optional = filter(others, func(c *coin) bool {
		return slices.ContainsFunc(p.given, func(given *coin) bool { return given.account == c.account })
	})
	f, err := b.fund(ctx, p)
	if !isShortOfCoins(err) {
		return f, err
	}
	p.optional = others
	return b.fund(ctx, p)
}
