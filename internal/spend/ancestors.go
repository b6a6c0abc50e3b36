package spend

import (
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/wallet"
)

// A pkg is unconfirmed transactions that are mined together.
type pkg struct {
	fee   int64
	vsize int
}

// lack returns what they fall short of a rate.
func (p pkg) lack(rate fee.Rate) int64 { return max(rate.For(p.vsize)-p.fee, 0) }

func (b *builder) packageOf(records []*wallet.Record) (p pkg) {
	for _, r := range records {
		paid, known := feeOf(r.Tx, b.spentBy(r.Tx))
		if !known {
			b.warnf("the fee of transaction %s is unknown, since it spends others' coins, so it is taken to pay none", r.ID)
		}
		p.fee, p.vsize = p.fee+min(max(paid, 0), fee.MaxFee), p.vsize+b.sizeOf(r)
	}
	return p
}

// sizeOf allows for the witnesses that the ledger does not keep.
func (b *builder) sizeOf(r *wallet.Record) int {
	const usualWitness = 108 // of one signature and its key
	weight, marker := fee.Weight(r.Tx), 0
	if r.Tx.HasWitness() {
		return fee.VSize(weight)
	}
	for i, out := range b.spentBy(r.Tx) {
		in := r.Tx.TxIn[i]
		nested := len(in.SignatureScript) > 0 && txscript.IsWitnessProgram(in.SignatureScript[1:])
		if len(in.SignatureScript) > 0 && !nested {
			continue
		}
		marker = 2 + len(r.Tx.TxIn)
		if c, ours := b.coinAt(in.PreviousOutPoint, out); ours && c.err == nil {
			weight += c.weight - 4*in.SerializeSize() - 1
		} else {
			weight += usualWitness - 1
			b.warnf("transaction %s is held without its signatures, so its size is taken as for one signature to an input", r.ID)
		}
	}
	return fee.VSize(weight + marker)
}

// pricedSize returns what a draft with the same inputs and outputs pays for.
func (b *builder) pricedSize(tx *wire.MsgTx, coins []coin) int {
	p := plan{given: coins}
	for _, out := range tx.TxOut {
		p.payments = append(p.payments, Payment{Script: out.PkScript})
	}
	return b.goal(p).VSize(nil)
}
