package spend

import (
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
)

// Options apply to every draft.
type Options struct {
	Rate         fee.Rate
	ChangeScript []byte // nil for a fresh address of the change branch
	TaprootPath  TaprootPath
	AllowHighFee bool
}

// A builder makes one draft.
type builder struct {
	*Wallet
	Options
	terms    fee.Terms
	shapes   map[shapeKey]*shape
	warnings []string
}

func (w *Wallet) newBuilder(o Options) *builder {
	return &builder{Wallet: w, Options: o, terms: fee.Terms{Rate: o.Rate}, shapes: make(map[shapeKey]*shape)}
}

func (b *builder) warnf(format string, a ...any) {
	if warning := fmt.Sprintf(format, a...); !slices.Contains(b.warnings, warning) {
		b.warnings = append(b.warnings, warning)
	}
}

// A plan is a transaction before its coins are chosen.
type plan struct {
	payments []Payment // of fixed amounts
	rest     sink      // if it is empty, the wallet's change branch
	given    []coin
	purse    *purse // that more coins may be taken from
}

// Spend drafts a transaction that makes the payments. If coins are named, it
// spends those and no others.
func (w *Wallet) Spend(payments []Payment, coins []wire.OutPoint, o Options) (*Draft, error) {
	b := w.newBuilder(o)
	p, err := b.planPayments(payments)
	if err != nil {
		return nil, err
	}
	if p.purse = new(purse); len(coins) == 0 {
		p.purse = b.purse()
		p.purse.dropTooSmall(&coinselect.Goal{Terms: b.terms})
	} else if p.given, err = b.named(coins); err != nil {
		return nil, err
	}
	if p.rest.payment != nil && len(coins) == 0 {
		p.given, p.purse.groups = p.purse.all(), [groups][]coin{}
		if left := p.purse.whyWithheld(); left != "" {
			b.warnf("not everything is spent: %s", left)
		}
	}
	f, err := b.fund(p)
	if errors.Is(err, coinselect.ErrTooLittle) {
		err = b.errTooLittle(p, len(coins) > 0)
	}
	if err != nil {
		return nil, err
	}
	return b.draft(f, nil)
}

func (b *builder) planPayments(payments []Payment) (p plan, err error) {
	if len(payments) == 0 {
		return p, errors.New("name at least one address to pay")
	}
	p.rest.script = b.ChangeScript
	total, paid := int64(0), make(map[string]bool)
	for _, payment := range payments {
		address, dust := b.address(payment.Script), fee.Dust(payment.Script, fee.DustRate)
		if paid[string(payment.Script)] {
			b.warnf("%s is paid more than once", address)
		}
		paid[string(payment.Script)] = true
		switch total += payment.Value; {
		case payment.All && p.rest.payment != nil:
			return p, errors.New("only one recipient can take all")
		case payment.All && b.ChangeScript != nil:
			return p, errors.New("paying all leaves no change, so it takes no change address")
		case payment.All:
			p.rest = sink{script: payment.Script, payment: &payment}
		case !isMoney(payment.Value) || !isMoney(total):
			return p, errors.New("the amounts come to more than the 21 million bitcoins that there are")
		case payment.Value < dust:
			return p, fmt.Errorf("%s to %s is dust, which nodes do not relay: the least for that address is %s", sat(payment.Value), address, sat(dust))
		default:
			p.payments = append(p.payments, payment)
		}
	}
	return p, nil
}

// A funding is a plan with its coins.
type funding struct {
	plan
	coins     []coin
	selection coinselect.Selection
}

func (b *builder) goal(p plan) *coinselect.Goal {
	const versionAndLockTime = 8
	g := &coinselect.Goal{
		Weight: 4 * (versionAndLockTime + wire.VarIntSerializeSize(uint64(len(p.payments)))),
		Terms:  b.terms, Change: b.change(p.rest, len(p.payments)), Given: priced(p.given),
	}
	for _, payment := range p.payments {
		g.Amount, g.Weight = g.Amount+payment.Value, g.Weight+fee.OutputWeight(payment.Script)
	}
	return g
}

// fund chooses the coins, and the change branch that goes with them.
func (b *builder) fund(p plan) (f funding, err error) {
	total := int64(0)
	available := append(p.purse.all(), p.given...)
	for _, c := range available {
		if total += c.Value; !isMoney(c.Value) || !isMoney(total) {
			return f, errors.New("the coins come to more than the 21 million bitcoins that there are, so a peer has invented some")
		}
	}
	if len(available) == 0 {
		return f, coinselect.ErrTooLittle
	}
	if p.rest.script != nil {
		return b.selectCoins(p)
	}
	if p.rest, err = b.changeFor(available); err != nil {
		return f, err
	}
	if f, err = b.selectCoins(p); err != nil {
		return f, err
	}
	if f.selection.Change == 0 {
		return f, nil
	}
	if p.rest, err = b.changeFor(f.coins); err != nil || string(p.rest.script) == string(f.rest.script) {
		return f, err
	}
	p.given, p.purse = f.coins, new(purse)
	return b.selectCoins(p)
}

func (b *builder) selectCoins(p plan) (f funding, err error) {
	f.plan = p
	g := b.goal(p)
	var pool []coin
	for i, group := range p.purse.groups {
		if i > 0 && len(group) == 0 {
			continue
		}
		pool = append(pool, group...)
		if f.selection, err = coinselect.Select(g, priced(pool), b.Random); err == nil {
			break
		}
	}
	if errors.Is(err, coinselect.ErrTooHeavy) {
		err = advice.Add(fmt.Errorf("%w, at over %s vB: pay it in parts", err, units.Count(fee.VSize(fee.MaxWeight))), "--coin chooses the coins")
	}
	f.coins = slices.Clone(p.given)
	for _, i := range f.selection.Coins {
		f.coins = append(f.coins, pool[i])
	}
	return f, err
}

// errTooLittle says how much can be spent, and why the rest cannot.
func (b *builder) errTooLittle(p plan, named bool) error {
	g, spendable := b.goal(p), valueOf(p.given)+valueOf(p.purse.all())
	holder := fmt.Sprintf("wallet %q has", b.Name)
	if named {
		holder = "the coins named have"
	}
	text := fmt.Sprintf("not enough money: %s %s BTC (%d sat) spendable", holder, units.BTC(spendable), spendable)
	switch cost := g.Terms.For(g.VSize(priced(p.purse.all()))); {
	case spendable == 0:
	case g.Change.Required:
		text += fmt.Sprintf(", and what is left of it after a fee of %s at %s would be dust, or nothing", sat(cost), b.Rate)
	default:
		text += fmt.Sprintf(", and this takes %s and a fee of %s at %s", sat(g.Amount), sat(cost), b.Rate)
	}
	if left := p.purse.whyWithheld(); left != "" {
		text += ". Of the rest, " + left
	}
	return errors.New(text)
}
