package spend

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"
)

// payers says whose coins a transaction spends. Their wallets alone do not tell which
// outputs are payments, since a wallet may watch the recipient too.
type payers struct {
	wallets  map[string]bool
	policies map[string]bool
}

func (sn *snapshot) payersOf(tx *wire.MsgTx) payers {
	p := payers{wallets: make(map[string]bool), policies: make(map[string]bool)}
	for _, out := range sn.spentBy(tx) {
		if out == nil {
			continue
		}
		for _, o := range sn.owners[string(out.PkScript)] {
			p.wallets[o.wallet] = true
			p.policies[sn.policyOf(o, out.PkScript)] = true
		}
	}
	return p
}

// policyOf returns a text that is equal for the scripts of the same keys and spending
// rules. For a single key or address, that is its script alone.
func (sn *snapshot) policyOf(o owner, script []byte) string {
	if !o.isRanged() {
		return string(script)
	}
	if _, known := sn.policies[o.descriptor]; !known {
		sn.policies[o.descriptor] = o.descriptor.SpendingPolicy()
	}
	return sn.policies[o.descriptor]
}

// returnsTo reports whether a script has the keys and spending rules of one of the payers' coins.
func (sn *snapshot) returnsTo(p payers, script []byte) bool {
	return slices.ContainsFunc(sn.owners[string(script)], func(o owner) bool {
		return p.policies[sn.policyOf(o, script)]
	})
}

func (sn *snapshot) isOutgoing(tx *wire.MsgTx) bool { return len(sn.payersOf(tx).wallets) > 0 }

// paymentsOf returns the outputs of an outgoing transaction that pay someone else. Any change
// branch of the payers' wallets is theirs, since Bitcoin Core makes change like the payment.
func (sn *snapshot) paymentsOf(tx *wire.MsgTx) []*wire.TxOut {
	p := sn.payersOf(tx)
	if len(p.wallets) == 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(tx.TxOut), func(out *wire.TxOut) bool {
		isChange := slices.ContainsFunc(sn.owners[string(out.PkScript)], func(o owner) bool {
			return o.change && p.wallets[o.wallet]
		})
		return isChange || sn.returnsTo(p, out.PkScript) || out.Value == 0
	})
}

// changeOf returns the outputs on the change branches of the snapshot's wallet. If one of
// those returns to the coins' own policy, the ones that do not are payments and left out.
func (sn *snapshot) changeOf(tx *wire.MsgTx) []*wire.TxOut {
	p := sn.payersOf(tx)
	var own, others []*wire.TxOut
	for _, out := range tx.TxOut {
		switch {
		case !sn.isOwnChange(out.PkScript):
		case sn.returnsTo(p, out.PkScript):
			own = append(own, out)
		default:
			others = append(others, out)
		}
	}
	if len(own) > 0 {
		return own
	}
	return others
}
