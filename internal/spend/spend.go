package spend

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

// Spend drafts a transaction that makes the payments. If coins are named, it
// spends those and no others. Otherwise, if it repeats a payment that was refused,
// dropped or abandoned, it spends that one's coins, so that only one can be mined.
func (w *Wallet) Spend(ctx context.Context, payments []Payment, coins []wire.OutPoint, o Options) (*Draft, error) {
	b, err := w.newBuilder(ctx, o, nil)
	if err != nil {
		return nil, err
	}
	if err := b.useEstimate(); err != nil {
		return nil, err
	}
	p, err := b.planPayments(payments)
	if err != nil {
		return nil, err
	}
	if b.Label == "" {
		b.Label = commonLabel(payments)
	}

	var f funding
	switch {
	case len(coins) > 0:
		f, err = b.fundWithNamed(ctx, p, coins)
	case p.restTo != nil:
		f, err = b.fundWithAll(ctx, p)
	default:
		f, err = b.fundWithAny(ctx, p)
	}
	if err != nil {
		return nil, err
	}
	return b.draft(ctx, f)
}

func (b *builder) planPayments(payments []Payment) (plan, error) {
	if len(payments) == 0 {
		return plan{}, errors.New("name at least one address to pay")
	}
	p := plan{changeTo: b.ChangeScript}
	var total int64
	paid := make(map[string]bool)
	for _, payment := range payments {
		if paid[string(payment.Script)] {
			b.warnings.addf("%s is paid more than once", b.address(payment.Script))
		}
		paid[string(payment.Script)] = true
		total += payment.Value
		switch {
		case payment.All && p.restTo != nil:
			return plan{}, errors.New("only one recipient can take all")
		case payment.All && b.ChangeScript != nil:
			return plan{}, errors.New("paying all leaves no change, so it takes no change address")
		case payment.All:
			p.restTo = &payment
			continue
		case !isMoney(payment.Value) || !isMoney(total):
			return plan{}, errors.New("the amounts come to more than the 21 million bitcoins that there are")
		}
		if err := payment.checkDust(b.net); err != nil {
			return plan{}, err
		}
		p.outputs = append(p.outputs, output{Payment: payment})
	}
	return p, nil
}

// commonLabel returns the label that all the payments have, or "".
func commonLabel(payments []Payment) string {
	label := payments[0].Label
	if slices.ContainsFunc(payments, func(p Payment) bool { return p.Label != label }) {
		return ""
	}
	return label
}

func (b *builder) fundWithNamed(ctx context.Context, p plan, outpoints []wire.OutPoint) (funding, error) {
	coins, err := b.namedCoins(outpoints)
	if err != nil {
		return funding{}, err
	}
	p.given = coins
	f, err := b.fund(ctx, p)
	if errors.Is(err, coinselect.ErrTooLittle) {
		err = b.errTooLittle(p, "the coins named have", &pool{coins: coins})
	}
	return f, err
}

func (b *builder) fundWithAll(ctx context.Context, p plan) (funding, error) {
	pool := b.newPool()
	p.given = slices.Clone(pool.coins)
	f, err := b.fund(ctx, p)
	if errors.Is(err, errVersion3) {
		pool.withholdIf(errVersion3Alone, b.hasVersion3Parent)
		p.given = pool.coins
		f, err = b.fund(ctx, p)
	}
	if errors.Is(err, coinselect.ErrTooLittle) {
		err = b.errTooLittle(p, fmt.Sprintf("wallet %q has", b.Name), pool)
	}
	if left := pool.whyWithheld(); left != "" {
		b.warnings.addf("not everything is spent: %s", left)
	}
	return f, err
}

func (b *builder) fundWithAny(ctx context.Context, p plan) (funding, error) {
	pool := b.newPool()
	var f funding
	var err error
	p.given = b.coinsToRetry(p, pool.coins)
	if len(p.given) > 0 {
		f, err = b.fundRetry(ctx, p, pool.coins)
	} else {
		p.optional = pool.coins
		f, err = b.fund(ctx, p)
	}
	if errors.Is(err, coinselect.ErrTooLittle) {
		pool.withholdIf(errVersion3Alone, b.hasVersion3Parent)
		err = b.errTooLittle(p, fmt.Sprintf("wallet %q has", b.Name), pool)
	}
	return f, err
}

// errTooLittle says how much can be spent, and why the rest cannot.
func (b *builder) errTooLittle(p plan, whoHas string, from *pool) error {
	spendable := valueOf(from.coins)
	text := fmt.Sprintf("not enough money: %s %s BTC (%d sat) spendable", whoHas, units.BTC(spendable), spendable)
	if len(from.coins) > 0 {
		p.given = from.coins
		goal := b.goal(p, p.given)
		cost := describeFee(goal.Terms, goal.VSize(nil))
		if goal.Change.Required {
			text += fmt.Sprintf(", and what is left of it after %s would be dust, or nothing", cost)
		} else {
			text += fmt.Sprintf(", and this takes %s and %s", sat(goal.Amount), cost)
		}
	}
	if left := from.whyWithheld(); left != "" {
		text += ". Of the rest, " + left
	}
	return errors.New(text)
}

func describeFee(terms fee.Terms, vsize int) string {
	text := fmt.Sprintf("a fee of %s at %s", sat(terms.For(vsize)), terms.Rate)
	if terms.Ancestors > 0 {
		text += fmt.Sprintf(" (%s of it for unconfirmed transactions that the coins come from)", sat(terms.Ancestors))
	}
	return text
}
