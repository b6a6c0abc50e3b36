package spend

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// BumpOptions say how to speed a transaction up. A zero Rate means the estimate or,
// for a replacement, 5 sat/vB more than before if that is higher.
type BumpOptions struct {
	Options
	Child    bool   // spend an output even if a replacement is possible
	TakeFrom []byte // the script of a payment that gives up the added fee
	Cancel   bool   // replace it by one that pays nobody
}

// Bump drafts a replacement for an unconfirmed transaction of the wallet or, if it
// cannot be replaced, a child that pays for it. The transaction may be an abandoned one.
func (w *Wallet) Bump(ctx context.Context, id chainhash.Hash, o BumpOptions) (*Draft, error) {
	if o.Cancel && (o.Child || o.TakeFrom != nil) {
		return nil, errors.New("cancelling makes no child and leaves no recipient to take the fee from")
	}
	b, err := w.newBuilder(ctx, o.Options, func(sn *snapshot, s *State) { sn.addTx(s, id) })
	if err != nil {
		return nil, err
	}
	t, err := b.findUnconfirmed(ctx, id)
	if err != nil {
		return nil, err
	}

	isOwn := b.spendsOnlyOwn(t.MsgTx)
	// A transaction that no mempool holds can have no child, and is in no replacement's way.
	canReplace := isOwn && (signalsReplacement(t) || !t.isPending())
	switch {
	case o.Cancel && !isOwn:
		return nil, fmt.Errorf("transaction %s spends coins that are not wallet %q's, "+
			"so only their owner can cancel it", id, b.Name)
	case o.Cancel:
		return b.cancel(ctx, t)
	case canReplace && !o.Child:
		return b.replace(ctx, t, o.TakeFrom)
	case o.TakeFrom != nil:
		return nil, advice.Add(errors.New("a child cannot take its fee from a recipient"), "leave out --take-from")
	case !t.isPending():
		return nil, fmt.Errorf("no peer holds transaction %s, so none would take a child of it", id)
	case isOwn && !o.Child:
		b.warnings.addf("the transaction does not signal that it can be replaced, so a child pays for it")
	}
	return b.child(ctx, t)
}

func signalsReplacement(t *ledgerTx) bool {
	return isVersion3(t) || slices.ContainsFunc(t.TxIn, func(in *wire.TxIn) bool { return in.Sequence <= replaceable })
}

// findUnconfirmed returns a transaction that a bump could help, or why it could not.
func (b *builder) findUnconfirmed(ctx context.Context, id chainhash.Hash) (*ledgerTx, error) {
	t := b.txs[id]
	if t == nil {
		i := slices.IndexFunc(b.abandoned, func(r drafts.Record) bool { return r.TxID == id })
		if i < 0 {
			return nil, fmt.Errorf("the ledger has no transaction %s", id)
		}
		t = b.restore(b.abandoned[i])
	}
	switch {
	case t.State == ledger.StateConfirmed:
		return nil, fmt.Errorf("transaction %s is already confirmed, at height %d", id, t.height)
	case t.State == ledger.StateReplaced && t.Ancestor == nil:
		return nil, fmt.Errorf("transaction %s has lost to another that spends the same coins: bump that one, %s",
			id, t.LostTo)
	case t.hasLost():
		err := fmt.Errorf("transaction %s has lost to another that spends the same coins, so nothing can speed it up",
			id)
		return nil, advice.Add(err, "see `spvnode tx "+id.String()+"`")
	case t.Ancestor != nil:
		return nil, fmt.Errorf("transaction %s rests on %s, which no peer holds: bump that one", id, t.Ancestor)
	}
	return t, b.addInputsAndOutputs(ctx, t.MsgTx, nil)
}

// restore rebuilds as much of an abandoned transaction as replacing it takes.
func (b *builder) restore(r drafts.Record) *ledgerTx {
	t := &ledgerTx{MsgTx: &wire.MsgTx{Version: 2}, id: r.TxID, local: r.WasSentHere()}
	for _, op := range r.Inputs {
		t.AddTxIn(&wire.TxIn{PreviousOutPoint: op, Sequence: replaceable})
	}
	for _, out := range r.Outputs {
		t.AddTxOut(wire.NewTxOut(out.Value, out.Script))
	}
	t.State = ledger.StateDropped
	for _, rival := range b.rivalsOf(r.Inputs) {
		if rival.isPending() {
			t.State = ledger.StateReplaced
			t.LostTo = &rival.id
		}
	}
	if r.WasSentHere() {
		b.costs[t] = cost{fee: r.Fee, vsize: r.VSize}
	}
	return t
}

// coinsForFee returns those that a bump may add to the given ones. They are confirmed,
// since btcd refuses others in a replacement, and merge no further account.
func (b *builder) coinsForFee(given []*coin) []*coin {
	accounts := make(map[*account]bool)
	for _, c := range given {
		accounts[c.account] = true
	}
	isGiven := setOf(outpointsOf(given)) // the coins of a refused transaction are free
	return filter(b.newPool().coins, func(c *coin) bool {
		return c.depth != unconfirmedChange && accounts[c.account] && !isGiven[c.OutPoint]
	})
}

// restsOnStrangers reports whether any of the coins comes from someone else's
// unconfirmed payment. Such a payment is not worth the wallet's other coins.
func (b *builder) restsOnStrangers(coins []*coin) bool {
	return slices.ContainsFunc(b.ancestorsOf(outpointsOf(coins)), func(t *ledgerTx) bool {
		return !b.spendsOnlyOwn(t.MsgTx)
	})
}

func (b *builder) child(ctx context.Context, parent *ledgerTx) (*Draft, error) {
	c, err := b.coinForChild(parent)
	if err != nil {
		return nil, err
	}
	if err := b.useEstimate(); err != nil {
		return nil, err
	}
	ancestors := b.ancestorsOf([]wire.OutPoint{c.OutPoint})
	if b.shortfall(ancestors, b.Rate) == 0 {
		paid := min(b.costOf(parent).rate(), b.costOf(ancestors...).rate())
		return nil, fmt.Errorf("the transaction pays %s already: ask for a higher fee rate than that", paid)
	}

	p := plan{given: []*coin{c}, changeTo: b.ChangeScript}
	if !b.restsOnStrangers(p.given) {
		p.optional = b.coinsForFee(p.given)
	}
	f, err := b.fund(ctx, p)
	switch {
	case errors.Is(err, coinselect.ErrTooLittle):
		return nil, fmt.Errorf("not enough money: the transaction brings %s, "+
			"too little for a child that lifts it to %s",
			sat(c.Value), b.Rate)
	case errors.Is(err, errNoChangeBranch):
		err := fmt.Errorf("wallet %q has no change branch for the child to pay", b.Name)
		return nil, advice.Add(err, "give --change-address")
	case err != nil:
		return nil, err
	}
	d, err := b.draft(ctx, f)
	if err != nil {
		return nil, err
	}
	d.Parent = &parent.id
	return d, nil
}

// coinForChild returns the output of a transaction that its child is to spend: the largest,
// but a recipient's money or an address without keys only if there is no other.
func (b *builder) coinForChild(parent *ledgerTx) (*coin, error) {
	obstacle := fmt.Errorf("wallet %q can neither replace transaction %s nor spend an output of it", b.Name, parent.id)
	if children := b.childrenOf(parent); len(children) > 0 {
		obstacle = fmt.Errorf("the transaction has the child %s already: bump that one instead", children[0].id)
	}
	var coins []*coin
	for i := range b.unspent {
		if b.unspent[i].Hash != parent.id {
			continue
		}
		c := b.complete(&b.unspent[i])
		if err := b.checkSpendable(c); err != nil {
			obstacle = fmt.Errorf("the coin %s %w", c.OutPoint, err)
			continue
		}
		coins = append(coins, c)
	}
	if len(coins) == 0 {
		return nil, obstacle
	}

	payments := b.paymentsOf(parent.MsgTx)
	isKept := func(c *coin) bool { return !slices.Contains(payments, parent.TxOut[c.Index]) }
	return slices.MinFunc(coins, func(x, y *coin) int {
		return cmp.Or(
			trueFirst(isKept(x), isKept(y)),
			trueFirst(x.owner.descriptor != nil, y.owner.descriptor != nil),
			cmp.Compare(y.Value, x.Value),
		)
	}), nil
}
