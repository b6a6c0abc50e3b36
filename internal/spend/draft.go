package spend

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// replaceable is the highest sequence that signals BIP125. It also turns the lock time on.
	replaceable = wire.MaxTxInSequenceNum - 2

	// oldTip is the age at which a lock time would show when the wallet last synced.
	oldTip = 8 * time.Hour
)

// A Draft is an unsigned transaction.
type Draft struct {
	Summary
	PSBT     []byte
	Rate     fee.Rate        // that it was built for
	Replaces *chainhash.Hash // the pending transaction that it is to replace
	Parent   *chainhash.Hash // or the one that it pays for

	memo memo
}

// An output is one of a draft, in the making.
type output struct {
	Payment
	change bool
}

// draft turns chosen coins into a PSBT.
func (b *builder) draft(f funding, replaces *wallet.Record) (*Draft, error) {
	d := &Draft{Rate: b.Rate, memo: memo{Made: b.Now}}
	if replaces != nil {
		d.Replaces, d.memo.Replaces = &replaces.ID, &replaces.ID
	}
	b.Drafts.prune(b.Wallet)
	b.Random.Shuffle(len(f.coins), func(i, j int) { f.coins[i], f.coins[j] = f.coins[j], f.coins[i] })
	for _, c := range f.coins {
		d.memo.Inputs = append(d.memo.Inputs, c.OutPoint)
	}
	outputs, err := b.outputs(f, d.memo.Inputs)
	if err != nil {
		return nil, err
	}
	if err := b.check(f, outputs); err != nil {
		return nil, err
	}
	if d.PSBT, err = b.packet(f.coins, outputs); err != nil {
		return nil, err
	}
	// The summary is read back from the file, as the signer will read it.
	if d.Summary, err = b.Explain(d.PSBT); err != nil {
		return nil, err
	}
	for i, out := range outputs {
		d.Outputs[i].Change, d.Outputs[i].Label = out.change, out.Label
		if out.change {
			d.memo.Change = out.Script
		} else {
			d.memo.Paid = append(d.memo.Paid, out.Script)
		}
	}
	d.Warnings = append(append(d.Warnings, b.warnings...), b.Drafts.clashes(d.memo, b.Wallet)...)
	return d, nil
}

func (b *builder) outputs(f funding, inputs []wire.OutPoint) (outputs []output, err error) {
	for _, payment := range f.payments {
		// A replacement may keep change as it was.
		outputs = append(outputs, output{payment, b.terms.ReplacedVSize > 0 && b.isChange(payment.Script)})
	}
	switch rest := (Payment{Script: f.rest.script, Value: f.selection.Change}); {
	case rest.Value == 0:
	case f.rest.payment != nil:
		rest.Label = f.rest.payment.Label
		outputs = append(outputs, output{Payment: rest})
	default:
		if f.rest.fresh != nil {
			if rest.Script, err = b.freshScript(f.rest, inputs, f.payments); err != nil {
				return nil, err
			}
		}
		b.warnOfChange(rest.Script, f.coins)
		outputs = append(outputs, output{rest, true})
	}
	b.Random.Shuffle(len(outputs), func(i, j int) { outputs[i], outputs[j] = outputs[j], outputs[i] })
	return outputs, nil
}

// check refuses a draft that would waste money, or that nodes would not take.
func (b *builder) check(f funding, outputs []output) error {
	var moved int64
	for _, out := range outputs {
		if !out.change || len(outputs) == 1 {
			moved += out.Value
		}
	}
	if err := checkFee(f.selection.Fee, fee.VSize(f.selection.Weight), moved, b.Rate, b.AllowHighFee); err != nil {
		return err
	}
	switch ancestors := b.unconfirmedAncestors(parentsOf(f.coins)); {
	case len(ancestors) > maxAncestors:
		return fmt.Errorf("the coins rest on over %d unconfirmed transactions, more than nodes accept: wait until some are mined", maxAncestors)
	case len(ancestors) > 0 && b.terms.Ancestors == 0:
		b.warnf("this spends an unconfirmed coin, so it cannot be mined before transaction %s, and fails if that is replaced", ancestors[0].ID)
	}
	return nil
}

func parentsOf(coins []coin) (ids []chainhash.Hash) {
	for _, c := range coins {
		ids = append(ids, c.Hash)
	}
	return ids
}

func (b *builder) packet(coins []coin, outputs []output) ([]byte, error) {
	p := &psbt.Packet{UnsignedTx: &wire.MsgTx{Version: b.version(coins), LockTime: b.lockTime()}}
	allTaproot := !slices.ContainsFunc(coins, func(c coin) bool { return !txscript.IsPayToTaproot(c.Script) })
	for _, c := range coins {
		e, err := b.expand(c.place())
		if err != nil {
			return nil, err
		}
		paths, err := b.TaprootPath.choose(e)
		if err != nil {
			return nil, fmt.Errorf("the coin %s %w", c.OutPoint, err)
		}
		parent := b.parent(c.OutPoint)
		if parent == nil {
			return nil, fmt.Errorf("the parent of the coin %s cannot be read", c.OutPoint)
		}
		b.warnOfSigning(paths)
		p.UnsignedTx.AddTxIn(&wire.TxIn{PreviousOutPoint: c.OutPoint, Sequence: replaceable})
		p.Inputs = append(p.Inputs, inputFields(parent, c.Index, paths, allTaproot))
		addAccounts(p, b.descriptorOf(c.Place.Branch))
	}
	for _, out := range outputs {
		var fields psbt.POutput
		// Devices hide outputs with derivations, and some refuse two, so a payment to ourselves has none.
		if place := b.placeOf(out.Script); place != nil && out.change {
			e, err := b.expand(place)
			if err != nil {
				return nil, err
			}
			fields = outputFields(e)
			addAccounts(p, b.descriptorOf(place.Branch))
		}
		p.UnsignedTx.AddTxOut(wire.NewTxOut(out.Value, out.Script))
		p.Outputs = append(p.Outputs, fields)
	}
	var file bytes.Buffer
	err := p.Serialize(&file)
	return file.Bytes(), err
}

// version is 2, unless an unconfirmed parent allows only children of version 3 (BIP431).
func (b *builder) version(coins []coin) int32 {
	if slices.ContainsFunc(b.unconfirmedAncestors(parentsOf(coins)), func(r *wallet.Record) bool { return r.Tx.Version == 3 }) {
		return 3
	}
	return 2
}

// lockTime keeps the transaction out of a block that replaces the tip, as Bitcoin
// Core does. Now and then it is earlier, so that delayed ones do not stand out.
func (b *builder) lockTime() uint32 {
	if b.Now.Sub(b.TipTime) > oldTip {
		b.warnf("the last block synced is from %s, so the coins may have been spent since: sync first", b.TipTime.UTC().Format("2006-01-02 15:04 UTC"))
		return 0
	}
	if b.Random.IntN(10) == 0 {
		return uint32(max(b.Height-b.Random.Int32N(100), 0))
	}
	return uint32(b.Height)
}
