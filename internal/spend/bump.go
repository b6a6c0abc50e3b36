package spend

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// bumpStep is what a replacement adds to the rate unless one is given.
const bumpStep = 5 * fee.SatPerVB

// ErrNoRate means that no fee rate was given and none can be estimated.
var ErrNoRate = errors.New("no fee rate was given, and there is no estimate")

// BumpOptions say how to speed a transaction up. A zero Rate means Estimate or,
// for a replacement, 5 sat/vB more than before if that is higher.
type BumpOptions struct {
	Options
	Estimate fee.Rate // zero if there is none
	Child    bool     // spend an output even if a replacement is possible
	TakeFrom []byte   // the script of a payment that gives up the added fee
}

// Bump drafts a replacement for a pending transaction of the wallet or, if it
// cannot be replaced, a child that pays for it.
func (w *Wallet) Bump(r *wallet.Record, o BumpOptions) (*Draft, error) {
	b := w.newBuilder(o.Options)
	switch w.Ledger.Status(r.ID) {
	case wallet.Confirmed:
		return nil, fmt.Errorf("transaction %s is already confirmed, at height %d", r.ID, r.Block.Height)
	case wallet.Conflicted:
		return nil, advice.Add(fmt.Errorf("transaction %s has lost to another that spends the same coins: bump that one", r.ID), "see `spvnode history`")
	}
	signals := slices.ContainsFunc(r.Tx.TxIn, func(in *wire.TxIn) bool { return in.Sequence <= replaceable })
	switch own := w.madeHere(r); {
	case own && signals && !o.Child:
		return b.replace(r, o)
	case o.TakeFrom != nil:
		return nil, advice.Add(errors.New("a child cannot take its fee from a recipient"), "leave out --take-from")
	case own && !o.Child:
		b.warnf("the transaction does not signal that it can be replaced, so a child pays for it")
	}
	return b.child(r, o)
}

func (b *builder) replace(r *wallet.Record, o BumpOptions) (*Draft, error) {
	if child := b.childOf(r); child != nil {
		return nil, fmt.Errorf("replacing the transaction would cancel its child %s: bump that one instead, which speeds up both", child.ID)
	}
	p, err := b.planReplacement(r, o.TakeFrom)
	if err != nil {
		return nil, err
	}
	if !r.Local && b.Check(r.Tx) != nil {
		b.warnf("the transaction was not sent from here, and a peer can invent one: sign only if you made these payments yourself")
	}
	old, ancestors := b.packageOf([]*wallet.Record{r}), b.packageOf(b.unconfirmedAncestors(parentsOf(p.given)))
	b.terms.ReplacedFee, b.terms.ReplacedVSize = old.fee, old.vsize

	// The same transaction must pay for the old one and for itself, at the size that it is priced at.
	vsize := b.pricedSize(r.Tx, p.given)
	least := b.terms.ToReplace(vsize)
	leastRate := min(fee.RateAbove(least, vsize), fee.RateAbove(least+ancestors.fee, vsize+ancestors.vsize))
	if b.Rate == 0 {
		oldRate := min(fee.RateOf(old.fee, old.vsize), fee.RateOf(old.fee+ancestors.fee, old.vsize+ancestors.vsize))
		b.Rate = max(oldRate+bumpStep, leastRate, o.Estimate)
	}
	if b.terms.Rate, b.terms.Ancestors = b.Rate, ancestors.lack(b.Rate); b.Rate.For(vsize)+b.terms.Ancestors < least {
		return nil, fmt.Errorf("the transaction pays %s, so nodes take a replacement only at a fee rate of %s or more", fee.RateOf(old.fee, old.vsize), leastRate)
	}
	f, err := b.fund(p)
	const payLess = "give --take-from ADDRESS to pay that recipient less"
	switch short := errors.Is(err, coinselect.ErrTooLittle); {
	case short && p.rest.payment != nil:
		return nil, fmt.Errorf("the payment to %s is too small to give up the fee at %s", b.address(p.rest.script), b.Rate)
	case short:
		return nil, advice.Add(fmt.Errorf("not enough money: the change and the wallet's confirmed coins cannot pay the fee at %s", b.Rate), payLess)
	case errors.Is(err, errNoChangeBranch):
		return nil, advice.Add(fmt.Errorf("wallet %q has %w", b.Name, errNoChangeBranch), "name the transaction's change with --change-address, or "+payLess)
	case err != nil:
		return nil, err
	}
	return b.draft(f, r)
}

// planReplacement keeps every input, or else two replacements might both be mined.
func (b *builder) planReplacement(r *wallet.Record, takeFrom []byte) (p plan, err error) {
	spent := b.spentBy(r.Tx)
	if paid, known := feeOf(r.Tx, spent); !known || !isMoney(paid) {
		return p, errors.New("the transaction pays out more than it spends, so a peer has invented it: abandon it")
	}
	for i, in := range r.Tx.TxIn {
		c, _ := b.coinAt(in.PreviousOutPoint, spent[i])
		if c.err != nil {
			return p, fmt.Errorf("the coin %s %w", c.OutPoint, c.err)
		}
		p.given = append(p.given, c)
	}
	source := b.feeSource(r.Tx, takeFrom)
	if source < 0 && takeFrom != nil {
		return p, fmt.Errorf("the transaction does not pay %s", b.address(takeFrom))
	}
	p.rest.script, p.purse = b.ChangeScript, new(purse)
	for i, out := range r.Tx.TxOut {
		switch payment := (Payment{Script: out.PkScript, Value: out.Value}); {
		case i != source:
			p.payments = append(p.payments, payment)
		case takeFrom != nil:
			p.rest = sink{script: takeFrom, payment: &payment}
		case b.ChangeScript == nil:
			p.rest.script = out.PkScript
		}
	}
	if takeFrom == nil {
		p.purse = b.confirmedCoins()
	}
	return p, nil
}

// feeSource returns the output that gives up the added fee: the one named, or
// else the largest change. It is -1 if there is none.
func (b *builder) feeSource(tx *wire.MsgTx, takeFrom []byte) int {
	for _, named := range [][]byte{takeFrom, b.ChangeScript} {
		i := slices.IndexFunc(tx.TxOut, func(out *wire.TxOut) bool { return named != nil && bytes.Equal(out.PkScript, named) })
		if i >= 0 || takeFrom != nil {
			return i
		}
	}
	source := -1
	for i, out := range tx.TxOut {
		if b.isChange(out.PkScript) && (source < 0 || out.Value > tx.TxOut[source].Value) {
			source = i
		}
	}
	return source
}

// confirmedCoins are those that a bump may add: btcd refuses others in a replacement.
func (b *builder) confirmedCoins() *purse {
	p := b.purse()
	p.groups[ownChange] = nil
	return p
}

func (b *builder) child(r *wallet.Record, o BumpOptions) (*Draft, error) {
	c, err := b.largestOutput(r)
	if err != nil {
		return nil, err
	}
	if b.Rate = cmp.Or(b.Rate, o.Estimate); b.Rate == 0 {
		return nil, ErrNoRate
	}
	ancestors := b.packageOf(b.unconfirmedAncestors([]chainhash.Hash{r.ID}))
	if b.terms.Rate, b.terms.Ancestors = b.Rate, ancestors.lack(b.Rate); b.terms.Ancestors == 0 {
		return nil, fmt.Errorf("the transaction pays %s already: ask for a higher fee rate than that", fee.RateOf(ancestors.fee, ancestors.vsize))
	}
	p := plan{given: []coin{c}, rest: sink{script: b.ChangeScript}, purse: new(purse)}
	// A payment to us that cannot pay for itself is not worth other coins.
	if b.madeHere(r) {
		p.purse = b.confirmedCoins()
	}
	f, err := b.fund(p)
	switch {
	case errors.Is(err, coinselect.ErrTooLittle):
		return nil, fmt.Errorf("not enough money: the transaction brings %s, too little for a child that lifts it to %s", sat(c.Value), b.Rate)
	case errors.Is(err, errNoChangeBranch):
		return nil, advice.Add(fmt.Errorf("wallet %q has no change branch for the child to pay", b.Name), "give --change-address")
	case err != nil:
		return nil, err
	}
	d, err := b.draft(f, nil)
	if err == nil {
		d.Parent = &r.ID
	}
	return d, err
}

// largestOutput returns the coin of r that a child is to spend.
func (b *builder) largestOutput(r *wallet.Record) (best coin, err error) {
	err = fmt.Errorf("wallet %q can neither replace transaction %s nor spend an output of it", b.Name, r.ID)
	if child := b.childOf(r); child != nil {
		err = fmt.Errorf("the transaction has the child %s already: bump that one instead", child.ID)
	}
	unspent := b.view().Coins()
	for i := range unspent {
		if unspent[i].Hash != r.ID {
			continue
		}
		if c, obstacle := b.admit(&unspent[i]); obstacle != nil {
			err = fmt.Errorf("the coin %s %w", c.OutPoint, obstacle)
		} else if best.Coin == nil || c.Value > best.Value {
			best = c
		}
	}
	if best.Coin == nil {
		return best, err
	}
	return best, nil
}

func (b *builder) childOf(r *wallet.Record) *wallet.Record {
	for i := range r.Tx.TxOut {
		if child := b.spender(wire.OutPoint{Hash: r.ID, Index: uint32(i)}); child != nil {
			return child
		}
	}
	return nil
}
