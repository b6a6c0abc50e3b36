package spend

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
	"github.com/spvnode/spvnode/wallet"
)

// IsDrafted reports whether tx is one of the unsent drafts, signed.
func IsDrafted(list *drafts.List, tx *wire.MsgTx) bool {
	beginsAlike := func(r drafts.Record) bool {
		return len(r.Inputs) > 0 && len(tx.TxIn) > 0 && r.Inputs[0] == tx.TxIn[0].PreviousOutPoint
	}
	if !slices.ContainsFunc(list.Unsent, beginsAlike) {
		return false // spares hashing every transaction of a scan
	}
	_, found := list.FindDraft(psbtfile.UnsignedID(tx))
	return found
}

// NoteSent is called when a transaction has gone out, here or through another program. It
// ends its draft, and gives it the labels of that and of the transactions that it replaces.
// It returns the labels to store.
func (s *State) NoteSent(tx *wire.MsgTx) []wallet.Label {
	draft, _ := s.Drafts.FindDraft(psbtfile.UnsignedID(tx))
	l := labeller{labels: s.Labels, tx: s.recordOf(tx)}
	l.applyDraft(draft)
	originals := s.replacedBy(l.tx)
	for _, original := range originals {
		l.inherit(original)
	}
	for _, index := range s.outputsToFreeze(tx, originals) {
		l.set("output", refOf(l.tx.TxID, index), wallet.Label{Spendable: new(false)})
	}
	*s.Drafts = s.Drafts.WithoutDraft(draft.TxID)
	return l.changed
}

// NoteAbandoned is called before a transaction leaves the ledger with its descendants.
// Peers may hold them still, so those that pay from a wallet are remembered.
func (s *State) NoteAbandoned(id chainhash.Hash) {
	list := s.Drafts.Unexpired(s.Now)
	for _, member := range append([]chainhash.Hash{id}, s.Ledger.Descendants(id)...) {
		r := s.Ledger.Record(member)
		if r == nil {
			continue
		}
		wallets := s.fundingWallets(r.Tx)
		if len(wallets) == 0 {
			continue
		}
		abandoned := s.recordOf(r.Tx)
		abandoned.Wallet = wallets[0]
		// The ledger keeps the witnesses only of what was sent here.
		if paid, known := s.Ledger.Fee(member); known && r.Local {
			abandoned.Fee = paid
			abandoned.VSize = fee.VSize(fee.Weight(r.Tx))
		}
		list = list.WithAbandoned(abandoned)
	}
	*s.Drafts = list
}

func (s *State) recordOf(tx *wire.MsgTx) drafts.Record {
	r := drafts.Record{TxID: tx.TxHash(), Made: s.Now, Inputs: inputsOf(tx)}
	for _, out := range tx.TxOut {
		r.Outputs = append(r.Outputs, drafts.Output{
			Script: out.PkScript,
			Value:  out.Value,
			Change: s.isChange(out.PkScript),
		})
	}
	return r
}

func (s *State) isChange(script []byte) bool {
	return slices.ContainsFunc(slices.Collect(s.Ledger.Places(script)), func(p ledger.Place) bool {
		return s.Ledger.List().Terms(p.Branch).Change
	})
}

// replacedBy returns the other transactions that spend a coin of tx, the likeliest first.
func (s *State) replacedBy(tx drafts.Record) []drafts.Record {
	var originals []drafts.Record
	listed := map[chainhash.Hash]bool{tx.TxID: true}
	for _, op := range tx.Inputs {
		for _, id := range s.Ledger.Spenders(op) {
			if listed[id] {
				continue
			}
			listed[id] = true
			if r := s.Ledger.Record(id); r != nil {
				originals = append(originals, s.recordOf(r.Tx))
			}
		}
	}
	inputs := setOf(tx.Inputs)
	for _, abandoned := range slices.Backward(s.Drafts.Abandoned) {
		if _, conflicts := abandoned.Shares(inputs); conflicts && !listed[abandoned.TxID] {
			originals = append(originals, abandoned)
		}
	}
	return originals
}

// outputsToFreeze returns the outputs to which a replacement moves frozen money. That is
// an output that the originals froze and it does not keep or, if it pays nobody, its coins.
func (s *State) outputsToFreeze(tx *wire.MsgTx, originals []drafts.Record) []int {
	if len(originals) == 0 {
		return nil
	}
	paid := amountsByScript(tx.TxOut)
	wasPaid := make(map[string]bool)
	movesFrozen := false
	for _, original := range originals {
		for i, out := range original.Outputs {
			wasPaid[string(out.Script)] = true
			_, isKept := paid[string(out.Script)]
			if !isKept && s.isFrozen(wire.OutPoint{Hash: original.TxID, Index: uint32(i)}, out.Script) {
				movesFrozen = true
			}
		}
	}

	payers := s.fundingWallets(tx)
	isPayer := func(name string) bool { return slices.Contains(payers, name) }
	var returned []int
	for i, out := range tx.TxOut {
		if !wasPaid[string(out.PkScript)] && slices.ContainsFunc(s.walletsOf(out.PkScript), isPayer) {
			returned = append(returned, i)
		}
	}
	paysNobody := len(returned) == len(tx.TxOut)
	spendsFrozen := slices.ContainsFunc(inputsOf(tx), func(op wire.OutPoint) bool {
		return s.isFrozen(op, s.Ledger.CoinScript(op))
	})
	if movesFrozen || (paysNobody && spendsFrozen) {
		return returned
	}
	return nil
}

func (s *State) isFrozen(op wire.OutPoint, script []byte) bool {
	return IsFrozen(s.Labels, op, descriptor.Address(script, s.Net))
}

// A labeller labels one transaction with its inputs and outputs. What is set first stays.
type labeller struct {
	labels  *label.Set
	tx      drafts.Record
	changed []wallet.Label
}

func refOf(txid chainhash.Hash, index int) string {
	return wire.OutPoint{Hash: txid, Index: uint32(index)}.String()
}

func (l *labeller) set(labelType, ref string, from wallet.Label) {
	merged := l.labels.Get(labelType, ref)
	if (merged.Label != "" || from.Label == "") && (merged.Spendable != nil || from.Spendable == nil) {
		return
	}
	merged.Label = cmp.Or(merged.Label, from.Label)
	merged.Origin = cmp.Or(merged.Origin, from.Origin)
	merged.Spendable = cmp.Or(merged.Spendable, from.Spendable)
	// A later change to the same label takes the place of the earlier one.
	l.changed = slices.DeleteFunc(l.changed, func(old wallet.Label) bool {
		return old.Type == labelType && old.Ref == ref
	})
	l.changed = append(l.changed, l.labels.Put(merged)...)
}

func (l *labeller) applyDraft(draft drafts.Record) {
	l.set("tx", l.tx.TxID.String(), wallet.Label{Label: draft.Label})
	for i, out := range draft.Outputs {
		l.set("output", refOf(l.tx.TxID, i), wallet.Label{Label: out.Label})
	}
}

// inherit copies the labels of what the transaction has in common with one that it
// replaces. One that makes none of the original's payments has another purpose.
func (l *labeller) inherit(original drafts.Record) {
	var payments, paymentsKept int
	for i, old := range original.Outputs {
		kept := slices.IndexFunc(l.tx.Outputs, func(out drafts.Output) bool {
			return bytes.Equal(out.Script, old.Script)
		})
		if kept >= 0 {
			l.set("output", refOf(l.tx.TxID, kept), l.labels.Get("output", refOf(original.TxID, i)))
		}
		if !old.Change {
			payments++
		}
		if !old.Change && kept >= 0 {
			paymentsKept++
		}
	}
	if payments > 0 && paymentsKept == 0 {
		return
	}
	l.set("tx", l.tx.TxID.String(), l.labels.Get("tx", original.TxID.String()))
	for i, op := range original.Inputs {
		if kept := slices.Index(l.tx.Inputs, op); kept >= 0 {
			l.set("input", refOf(l.tx.TxID, kept), l.labels.Get("input", refOf(original.TxID, i)))
		}
	}
}
