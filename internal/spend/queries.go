package spend

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

func (t *ledgerTx) isPending() bool { return t.State.Status() == wallet.Pending }

func (t *ledgerTx) hasLost() bool { return t.State.Status() == wallet.Conflicted }

// fate says in a few words what became of t.
func (t *ledgerTx) fate() string {
	switch t.State {
	case ledger.StateConfirmed:
		return "is confirmed"
	case ledger.StateRefused:
		return "was refused by peers but can still be mined"
	case ledger.StateReplaced:
		return "has a replacement but can still be mined"
	case ledger.StateDropped, ledger.StateExpired:
		return "is in no peer's mempool but can still be mined"
	}
	return "is pending"
}

func inputsOf(tx *wire.MsgTx) []wire.OutPoint {
	inputs := make([]wire.OutPoint, len(tx.TxIn))
	for i, in := range tx.TxIn {
		inputs[i] = in.PreviousOutPoint
	}
	return inputs
}

func setOf(outpoints []wire.OutPoint) map[wire.OutPoint]bool {
	set := make(map[wire.OutPoint]bool, len(outpoints))
	for _, op := range outpoints {
		set[op] = true
	}
	return set
}

func (sn *snapshot) address(script []byte) string { return descriptor.Address(script, sn.net) }

// output returns nil if the ledger lacks it.
func (sn *snapshot) output(op wire.OutPoint) *wire.TxOut {
	if parent := sn.txs[op.Hash]; parent != nil {
		return outputOf(parent.MsgTx, op.Index)
	}
	return nil
}

// spentBy returns the outputs that tx spends, with nil for those that the ledger lacks.
func (sn *snapshot) spentBy(tx *wire.MsgTx) []*wire.TxOut {
	spent := make([]*wire.TxOut, len(tx.TxIn))
	for i, in := range tx.TxIn {
		spent[i] = sn.output(in.PreviousOutPoint)
	}
	return spent
}

// ownOwners returns a script's owners in the snapshot's wallet, which rank first.
func (sn *snapshot) ownOwners(script []byte) []owner {
	owners := sn.owners[string(script)]
	if i := slices.IndexFunc(owners, func(o owner) bool { return o.wallet != sn.Name }); i >= 0 {
		return owners[:i]
	}
	return owners
}

func (sn *snapshot) isOwnChange(script []byte) bool {
	return slices.ContainsFunc(sn.ownOwners(script), func(o owner) bool { return o.change })
}

// spendsOnlyOwn reports whether all the coins that tx spends are of the snapshot's wallet.
func (sn *snapshot) spendsOnlyOwn(tx *wire.MsgTx) bool {
	return !slices.ContainsFunc(sn.spentBy(tx), func(out *wire.TxOut) bool {
		return out == nil || len(sn.ownOwners(out.PkScript)) == 0
	})
}

// rivalsOf returns the unconfirmed transactions that spend any of the outpoints, each once.
func (sn *snapshot) rivalsOf(outpoints []wire.OutPoint) []*ledgerTx {
	var rivals []*ledgerTx
	listed := make(map[*ledgerTx]bool)
	for _, op := range outpoints {
		for _, t := range sn.spenders[op] {
			if !listed[t] {
				listed[t] = true
				rivals = append(rivals, t)
			}
		}
	}
	return rivals
}

// childrenOf leaves out those that have lost to a rival.
func (sn *snapshot) childrenOf(t *ledgerTx) []*ledgerTx {
	outpoints := make([]wire.OutPoint, len(t.TxOut))
	for i := range outpoints {
		outpoints[i] = wire.OutPoint{Hash: t.id, Index: uint32(i)}
	}
	return slices.DeleteFunc(sn.rivalsOf(outpoints), (*ledgerTx).hasLost)
}

// withDescendants returns t and then all that would leave mempools with it.
func (sn *snapshot) withDescendants(t *ledgerTx) []*ledgerTx {
	family := []*ledgerTx{t}
	listed := map[*ledgerTx]bool{t: true}
	for i := 0; i < len(family); i++ {
		for _, child := range sn.childrenOf(family[i]) {
			if !listed[child] {
				listed[child] = true
				family = append(family, child)
			}
		}
	}
	return family
}

// ancestorsOf returns the unconfirmed transactions that must be mined before the
// outpoints are spent, the nearest first. It stops at one more than nodes allow.
func (sn *snapshot) ancestorsOf(outpoints []wire.OutPoint) []*ledgerTx {
	var ancestors []*ledgerTx
	listed := make(map[chainhash.Hash]bool)
	queue := slices.Clone(outpoints)
	for len(queue) > 0 && len(ancestors) <= maxAncestors {
		t := sn.txs[queue[0].Hash]
		queue = queue[1:]
		if t == nil || !t.mayBeMined || listed[t.id] {
			continue
		}
		listed[t.id] = true
		ancestors = append(ancestors, t)
		queue = append(queue, inputsOf(t.MsgTx)...)
	}
	return ancestors
}

func (sn *snapshot) isFrozen(op wire.OutPoint, script []byte) bool {
	return sn.spendable.Len() > 0 && IsFrozen(sn.spendable, op, sn.address(script))
}
