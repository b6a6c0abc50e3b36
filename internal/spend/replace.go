package spend

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/miniscript"
	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/spend/signing"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// bumpStep is what a replacement adds to the rate unless one is given.
const bumpStep = 5 * fee.SatPerVB

// replace drafts the same payments with a higher fee.
func (b *builder) replace(ctx context.Context, original *ledgerTx, takeFrom []byte) (*Draft, error) {
	children := b.childrenOf(original)
	if len(children) > 0 && original.isPending() {
		return nil, fmt.Errorf("replacing the transaction would cancel its child %s: "+
			"bump that one instead, which speeds up both",
			children[0].id)
	}
	p, err := b.planReplacement(original)
	if err != nil {
		return nil, err
	}
	if err := b.keepOutputs(&p, takeFrom); err != nil {
		return nil, err
	}
	if err := b.setReplacementRate(p); err != nil {
		return nil, err
	}
	if takeFrom == nil && (len(p.outputs) > 0 || !b.restsOnStrangers(p.given)) {
		p.optional = b.coinsForFee(p.given)
	}

	f, err := b.fund(ctx, p)
	const payLess = "give --take-from ADDRESS to pay that recipient less"
	isShort := errors.Is(err, coinselect.ErrTooLittle)
	switch {
	case isShort && takeFrom != nil:
		return nil, fmt.Errorf("the payment to %s is too small to give up the fee at %s", b.address(takeFrom), b.Rate)
	case isShort && len(p.outputs) == 0:
		return nil, fmt.Errorf("not enough money: the transaction's %s cannot pay the fee at %s",
			sat(valueOf(p.given)), b.Rate)
	case isShort:
		err := fmt.Errorf("not enough money: the change and the account's confirmed coins cannot pay the fee at %s",
			b.Rate)
		return nil, advice.Add(err, payLess)
	case errors.Is(err, errNoChangeBranch):
		err := fmt.Errorf("wallet %q has %w", b.Name, errNoChangeBranch)
		return nil, advice.Add(err, "name the transaction's change with --change-address, or "+payLess)
	case err != nil:
		return nil, err
	}
	return b.draft(ctx, f)
}

// cancel drafts a replacement that sends everything back to the wallet.
func (b *builder) cancel(ctx context.Context, original *ledgerTx) (*Draft, error) {
	for _, descendant := range b.withDescendants(original)[1:] {
		if descendant.isPending() && len(b.paymentsOf(descendant.MsgTx)) > 0 {
			return nil, fmt.Errorf("that would also cancel the payment in transaction %s, which spends its change: "+
				"cancel that one first",
				descendant.id)
		}
	}
	p, err := b.planReplacement(original)
	if err != nil {
		return nil, err
	}
	if len(b.paymentsOf(original.MsgTx)) == 0 {
		return nil, fmt.Errorf("transaction %s pays nobody but wallet %q, so there is nothing to cancel",
			original.id, b.Name)
	}
	if !signalsReplacement(original) {
		b.warnings.addf("the transaction does not signal that it can be replaced, so only some nodes will take this, " +
			"such as Bitcoin Core since version 28")
	}
	b.warnings.addf("the payment is cancelled only once this is mined: until then, the original can be mined instead")
	if b.holdsFrozenMoney(original) {
		b.warnings.addf("a coin or the change of the transaction is frozen, so the money that comes back will be too")
	}
	if err := b.setReplacementRate(p); err != nil {
		return nil, err
	}

	f, err := b.fund(ctx, p)
	switch {
	case errors.Is(err, coinselect.ErrTooLittle):
		return nil, fmt.Errorf("not enough money: the transaction's %s cannot pay the fee at %s",
			sat(valueOf(p.given)), b.Rate)
	case errors.Is(err, errNoChangeBranch):
		err := fmt.Errorf("wallet %q has no change branch to take the money back", b.Name)
		return nil, advice.Add(err, "give --change-address")
	case err != nil:
		return nil, err
	}
	return b.draft(ctx, f)
}

func (b *builder) holdsFrozenMoney(t *ledgerTx) bool {
	for i, out := range t.TxOut {
		if b.isFrozen(wire.OutPoint{Hash: t.id, Index: uint32(i)}, out.PkScript) {
			return true
		}
	}
	return slices.ContainsFunc(inputsOf(t.MsgTx), func(op wire.OutPoint) bool {
		return b.isFrozen(op, b.output(op).PkScript)
	})
}

// planReplacement keeps every input, or else two replacements might both be mined.
func (b *builder) planReplacement(original *ledgerTx) (plan, error) {
	spent := b.spentBy(original.MsgTx)
	if paid, known := feeOf(original.MsgTx, spent); !known || !isMoney(paid) {
		return plan{}, errors.New("the transaction pays out more than it spends, so a peer has invented it: abandon it")
	}
	b.keepTimelock(original)

	p := plan{changeTo: b.ChangeScript, replaces: original, replaced: new(fee.Replaced)}
	for _, op := range inputsOf(original.MsgTx) {
		c := b.spentCoin(op)
		if c.err != nil {
			return plan{}, fmt.Errorf("the coin %s %w", op, c.err)
		}
		if err := b.checkOpen(c); err != nil {
			return plan{}, fmt.Errorf("the coin %s %w", op, err)
		}
		p.given = append(p.given, c)
	}
	evicted := slices.DeleteFunc(b.withDescendants(original), func(t *ledgerTx) bool {
		return t != original && !t.isPending()
	})
	b.warnOfGuesses(evicted)
	for _, t := range evicted {
		old := b.costOf(t)
		p.replaced.Add(old.fee, old.vsize)
	}
	return p, nil
}

// keepTimelock has a replacement signed by the time-locked path that the original took.
func (b *builder) keepTimelock(original *ledgerTx) {
	withLock := b.Options
	withLock.Timelock = miniscript.LocksOf(original.MsgTx, 0).Older
	if b.Timelock != 0 || withLock.Timelock == 0 {
		return
	}
	for _, out := range b.spentBy(original.MsgTx) {
		o := b.ownOwners(out.PkScript)[0]
		e, err := signing.Expand(o.descriptor, o.index, out.PkScript)
		if err == nil {
			_, err = withLock.choosePaths(e)
		}
		if err != nil {
			return // the sequence is another wallet's habit, and no lock of the descriptor
		}
	}
	b.Options = withLock
}

// keepOutputs gives a replacement those of the original. One gives up the added fee: the
// payment to takeFrom, or else the change.
func (b *builder) keepOutputs(p *plan, takeFrom []byte) error {
	source := b.feeSource(p.replaces.MsgTx, takeFrom)
	if source < 0 && takeFrom != nil {
		return fmt.Errorf("the transaction does not pay %s", b.address(takeFrom))
	}
	change := b.changeOf(p.replaces.MsgTx)
	for i, out := range p.replaces.TxOut {
		payment := Payment{Script: out.PkScript, Value: out.Value}
		switch {
		case i != source:
			p.outputs = append(p.outputs, output{Payment: payment, change: slices.Contains(change, out)})
		case takeFrom != nil:
			p.restTo = &payment
		case b.ChangeScript == nil:
			p.changeTo = out.PkScript
		}
	}
	return nil
}

// feeSource returns the output that gives up the added fee: the one named, or
// else the largest change. It is -1 if there is none.
func (b *builder) feeSource(tx *wire.MsgTx, takeFrom []byte) int {
	paying := func(script []byte) int {
		return slices.IndexFunc(tx.TxOut, func(out *wire.TxOut) bool {
			return script != nil && bytes.Equal(out.PkScript, script)
		})
	}
	if takeFrom != nil {
		return paying(takeFrom)
	}
	if named := paying(b.ChangeScript); named >= 0 {
		return named
	}
	change := b.changeOf(tx)
	if len(change) == 0 {
		return -1
	}
	largest := slices.MaxFunc(change, func(x, y *wire.TxOut) int { return cmp.Compare(x.Value, y.Value) })
	return slices.Index(tx.TxOut, largest)
}

// setReplacementRate chooses the rate, or checks that nodes take the given one.
func (b *builder) setReplacementRate(p plan) error {
	// The size is as it is priced, with the same change as the original has, or none.
	goal := b.goal(p, p.given)
	goal.Change.Required = len(p.outputs) < len(p.replaces.TxOut)
	vsize := goal.VSize(nil)

	ancestors := b.ancestorsOf(outpointsOf(p.given))
	leastFee := p.replaced.LeastFee(vsize)
	leastRate := fee.Rate(sort.Search(int(fee.RateAbove(leastFee, vsize)), func(i int) bool {
		rate := fee.Rate(i)
		return rate.For(vsize)+b.shortfall(ancestors, rate) >= leastFee
	}))
	old := b.costOf(p.replaces)

	if b.Rate == 0 {
		oldRate := min(old.rate(), old.plus(b.costOf(b.laggingAncestors(ancestors, old.rate())...)).rate())
		b.Rate = max(oldRate+bumpStep, leastRate, b.fees.Normal)
		b.estimated = b.Rate == b.fees.Normal
	}
	if b.Rate < leastRate {
		return fmt.Errorf("the transaction pays %s, so nodes take a replacement only at a fee rate of %s or more",
			old.rate(), leastRate.RoundedUp())
	}
	return nil
}
