package spend

import (
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// maxAncestors is how many unconfirmed ones nodes allow a transaction.
const maxAncestors = 24

// A Wallet is one named wallet at one moment. Without a name it is all of them,
// which serves for reading PSBTs. It changes nothing in the ledger.
type Wallet struct {
	Name    string
	Net     *chaincfg.Params
	Ledger  *ledger.Ledger
	Height  int32 // of the tip
	TipTime time.Time
	Now     time.Time

	// Only drafting needs these.
	Frozen Frozen
	Drafts *Drafts
	Random *rand.Rand
}

func (w *Wallet) view() ledger.View { return w.Ledger.View(w.Name, w.Height) }

func (w *Wallet) address(script []byte) string { return descriptor.Address(script, w.Net) }

// A place is where a wallet derives a script.
type place struct {
	ledger.Place
	script []byte
}

// placeOf returns nil if the script is not the wallet's.
func (w *Wallet) placeOf(script []byte) *place {
	if p, ok := w.view().Place(script); ok {
		return &place{p, script}
	}
	return nil
}

func (w *Wallet) watchOf(branch int) wallet.Watch { return w.Ledger.List().Terms(branch) }

func (w *Wallet) descriptorOf(branch int) *descriptor.Descriptor {
	return (*descriptor.Descriptor)(w.Ledger.List().Descriptor(branch))
}

// watchesOf yields the wallet's watches that derive a script.
func (w *Wallet) watchesOf(script []byte) iter.Seq[wallet.Watch] {
	return func(yield func(wallet.Watch) bool) {
		for p := range w.Ledger.Places(script) {
			if watch := w.watchOf(p.Branch); (w.Name == "" || watch.Wallet == w.Name) && !yield(watch) {
				return
			}
		}
	}
}

func (w *Wallet) isChange(script []byte) bool {
	return slices.ContainsFunc(slices.Collect(w.watchesOf(script)), func(watch wallet.Watch) bool { return watch.Change })
}

// expand derives the keys and scripts of a place. For an address it gives what
// the script alone tells.
func (w *Wallet) expand(p *place) (*descriptor.Expansion, error) {
	d := w.descriptorOf(p.Branch)
	expansions, err := d.Expand(p.Index)
	if err != nil {
		return nil, err
	}
	e := &expansions[max(slices.IndexFunc(expansions, func(e descriptor.Expansion) bool { return len(e.Script) == len(p.script) }), 0)]
	if e.Kind == descriptor.Opaque {
		return inferred(nil).expand(p.script), nil
	}
	// Some wallets turn the key path off with keys derived from the unspendable one.
	if accounts := d.Accounts(); e.Kind == descriptor.TR && len(accounts) > 0 && isUnspendable(accounts[0].XPub) {
		e.Threshold = 0
	}
	return e, nil
}

// parent returns the transaction that an outpoint names, if the ledger has it.
func (w *Wallet) parent(op wire.OutPoint) *wire.MsgTx {
	if r := w.Ledger.Record(op.Hash); r != nil {
		return r.Tx
	}
	return nil
}

// spentBy returns the coins that tx spends, with nil for those that the ledger lacks.
func (w *Wallet) spentBy(tx *wire.MsgTx) []*wire.TxOut {
	spent := make([]*wire.TxOut, len(tx.TxIn))
	for i, in := range tx.TxIn {
		op := in.PreviousOutPoint
		if parent := w.parent(op); parent != nil && uint64(op.Index) < uint64(len(parent.TxOut)) {
			spent[i] = parent.TxOut[op.Index]
		}
	}
	return spent
}

// stands reports whether a transaction is confirmed or pending.
func (w *Wallet) stands(id chainhash.Hash) bool {
	status := w.Ledger.Status(id)
	return status == wallet.Confirmed || status == wallet.Pending
}

// spender returns the confirmed or pending transaction that spends op, or nil.
func (w *Wallet) spender(op wire.OutPoint) *wallet.Record {
	for _, id := range w.Ledger.Spenders(op) {
		if w.stands(id) {
			return w.Ledger.Record(id)
		}
	}
	return nil
}

// madeHere reports whether a transaction spends only the wallet's coins.
func (w *Wallet) madeHere(r *wallet.Record) bool {
	return !slices.ContainsFunc(w.spentBy(r.Tx), func(out *wire.TxOut) bool { return out == nil || w.placeOf(out.PkScript) == nil })
}

// hasRival reports whether another transaction, which may yet be mined, spends a coin of r.
func (w *Wallet) hasRival(r *wallet.Record) bool {
	return slices.ContainsFunc(r.Tx.TxIn, func(in *wire.TxIn) bool { return len(w.Ledger.Spenders(in.PreviousOutPoint)) > 1 })
}

// unconfirmedAncestors returns those of the transactions that are unconfirmed,
// and theirs. It stops at one more than nodes allow.
func (w *Wallet) unconfirmedAncestors(ids []chainhash.Hash) (found []*wallet.Record) {
	seen := make(map[chainhash.Hash]bool)
	for ; len(ids) > 0 && len(found) <= maxAncestors; ids = ids[1:] {
		if status := w.Ledger.Status(ids[0]); seen[ids[0]] || status == "" || status == wallet.Confirmed {
			continue
		}
		r := w.Ledger.Record(ids[0])
		seen[r.ID], found = true, append(found, r)
		for _, in := range r.Tx.TxIn {
			ids = append(ids, in.PreviousOutPoint.Hash)
		}
	}
	return found
}

// Payers returns the wallets that could speed a transaction up: those whose
// coins it spends, or else those that it pays.
func (w *Wallet) Payers(tx *wire.MsgTx) (names []string) {
	for _, outs := range [][]*wire.TxOut{w.spentBy(tx), tx.TxOut} {
		for _, out := range outs {
			if out == nil {
				continue
			}
			for watch := range w.watchesOf(out.PkScript) {
				names = append(names, watch.Wallet)
			}
		}
		if len(names) > 0 {
			break
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
