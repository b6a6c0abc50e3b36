package spend

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
	"github.com/spvnode/spvnode/internal/spend/signing"
	"github.com/spvnode/spvnode/internal/text/advice"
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
	PSBT         []byte
	Replaces     *chainhash.Hash // the transaction that it is to replace
	Parent       *chainhash.Hash // or the one that it pays for
	Estimate     *fee.Estimate   // if that gave the rate
	ForAncestors int64           // the part of the fee that lifts unconfirmed ancestors to the rate

	record drafts.Record
}

// draft turns chosen coins into a PSBT.
func (b *builder) draft(ctx context.Context, f funding) (*Draft, error) {
	if err := b.checkFee(f); err != nil {
		return nil, err
	}
	outputs, err := b.allOutputs(f)
	if err != nil {
		return nil, err
	}
	b.warnOfMerging(f)
	b.warnOfAncestors(f)

	coins := slices.Clone(f.coins)
	b.Random.Shuffle(len(coins), func(i, j int) { coins[i], coins[j] = coins[j], coins[i] })
	b.Random.Shuffle(len(outputs), func(i, j int) { outputs[i], outputs[j] = outputs[j], outputs[i] })
	tx, err := b.unsignedTx(coins, outputs)
	if err != nil {
		return nil, err
	}
	if err := b.addInputsAndOutputs(ctx, tx, nil); err != nil {
		return nil, err
	}

	d := &Draft{ForAncestors: f.shortfall, record: b.newRecord(f, tx, outputs)}
	d.Replaces = d.record.Replaces
	if b.estimated {
		d.Estimate = &b.fees
	}
	d.PSBT, err = b.writePSBT(ctx, tx, coins, outputs)
	if err != nil {
		return nil, err
	}
	d.Summary, err = b.readBack(ctx, d)
	if err != nil {
		return nil, err
	}
	return d, nil
}

// allOutputs adds to the plan's the one that takes the rest.
func (b *builder) allOutputs(f funding) ([]output, error) {
	outputs := slices.Clone(f.outputs)
	switch {
	case f.Change == 0:
		return outputs, nil
	case f.restTo != nil:
		rest := Payment{Script: f.restTo.Script, Value: f.Change, Label: f.restTo.Label}
		return append(outputs, output{Payment: rest}), nil
	case f.changeTo != nil:
		b.warnOfGivenChange(f.changeTo, f.coins)
		return append(outputs, output{Payment: Payment{Script: f.changeTo, Value: f.Change}, change: true}), nil
	}
	script, err := b.freshChange(f)
	return append(outputs, output{Payment: Payment{Script: script, Value: f.Change}, change: true}), err
}

func (b *builder) warnOfAncestors(f funding) {
	b.warnOfGuesses(f.ancestors)
	if len(f.ancestors) > 0 && f.amountPaid() > 0 {
		b.warnings.addf("this spends an unconfirmed coin, so it cannot be mined before transaction %s, "+
			"and fails if that is replaced",
			f.ancestors[0].id)
	}
}

func (b *builder) unsignedTx(coins []*coin, outputs []output) (*wire.MsgTx, error) {
	lockTime, err := b.lockTime(coins)
	if err != nil {
		return nil, err
	}
	tx := &wire.MsgTx{Version: 2, LockTime: lockTime}
	if slices.ContainsFunc(coins, b.hasVersion3Parent) {
		tx.Version = version3
	}
	for _, c := range coins {
		in := &wire.TxIn{PreviousOutPoint: c.OutPoint, Sequence: replaceable}
		if c.locks.Older != 0 {
			in.Sequence = c.locks.Older
		}
		tx.AddTxIn(in)
	}
	for _, out := range outputs {
		tx.AddTxOut(wire.NewTxOut(out.Value, out.Script))
	}
	return tx, nil
}

// lockTime meets the absolute timelocks of the coins.
func (b *builder) lockTime(coins []*coin) (uint32, error) {
	var height, unixTime uint32
	for _, c := range coins {
		if c.locks.AfterIsTime() {
			unixTime = max(unixTime, c.locks.After)
		} else {
			height = max(height, c.locks.After)
		}
	}
	if height > 0 && unixTime > 0 {
		err := errors.New("one coin is time-locked until a block and another until a time, " +
			"and no transaction can meet both")
		return 0, advice.Add(err, "--coin chooses the coins")
	}
	return max(b.antiFeeSnipingHeight(), height, unixTime), nil
}

// antiFeeSnipingHeight keeps the transaction out of a block that replaces the tip, as
// Bitcoin Core does. Now and then it is earlier, so that delayed ones do not stand out.
func (b *builder) antiFeeSnipingHeight() uint32 {
	if b.now.Sub(b.tipTime) > oldTip {
		b.warnings.addf("the last block synced is from %s, so the coins may have been spent since: sync first",
			formatTime(b.tipTime))
		return 0
	}
	if b.Random.IntN(10) == 0 {
		return uint32(max(b.height-b.Random.Int32N(100), 0))
	}
	return uint32(b.height)
}

func (b *builder) newRecord(f funding, tx *wire.MsgTx, outputs []output) drafts.Record {
	r := drafts.Record{
		TxID:   tx.TxHash(),
		Made:   b.now,
		Wallet: b.Name,
		Inputs: inputsOf(tx),
		Fee:    f.Fee,
		VSize:  fee.VSize(f.Weight),
		Label:  b.Label,
	}
	for _, out := range outputs {
		r.Outputs = append(r.Outputs, drafts.Output{
			Script: out.Script,
			Value:  out.Value,
			Change: out.change,
			Label:  out.Label,
		})
	}
	if f.replaces != nil {
		r.Replaces = &f.replaces.id
	}
	return r
}

var errTooLarge = advice.Add(
	fmt.Errorf("with the transactions that its coins came from, the PSBT would be over %d MiB: pay it in parts",
		psbtfile.MaxDraftSize>>20),
	"--coin chooses the coins")

func (b *builder) writePSBT(ctx context.Context, tx *wire.MsgTx, coins []*coin, outputs []output) ([]byte, error) {
	packet := &psbt.Packet{UnsignedTx: tx, Outputs: make([]psbt.POutput, len(outputs))}
	var descriptors []*descriptor.Descriptor
	use := func(d *descriptor.Descriptor) {
		if d != nil && !slices.Contains(descriptors, d) {
			descriptors = append(descriptors, d)
		}
	}

	allTaproot := !slices.ContainsFunc(coins, func(c *coin) bool { return !txscript.IsPayToTaproot(c.Script) })
	parentBytes := 0
	for _, c := range coins {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		fields, err := b.inputFields(c, allTaproot)
		if err != nil {
			return nil, fmt.Errorf("the coin %s %w", c.OutPoint, err)
		}
		if fields.NonWitnessUtxo != nil {
			parentBytes += fields.NonWitnessUtxo.SerializeSize()
		}
		if parentBytes > psbtfile.MaxDraftSize {
			return nil, errTooLarge
		}
		packet.Inputs = append(packet.Inputs, fields)
		use(c.owner.descriptor)
	}

	for i, out := range outputs {
		// Devices hide outputs with derivations, and some refuse two, so a payment to ourselves has none.
		owners := b.ownOwners(out.Script)
		if !out.change || len(owners) == 0 {
			continue
		}
		_, o := b.accounts.of(out.Script, owners)
		e, err := signing.Expand(o.descriptor, o.index, out.Script)
		if err != nil {
			return nil, err
		}
		packet.Outputs[i] = signing.OutputFields(e)
		use(o.descriptor)
	}

	xpubs, complete := signing.GlobalXPubs(descriptors)
	packet.XPubs = xpubs
	if !complete {
		b.warnings.addf("a cosigner's key lacks its whole origin, so the PSBT lists no extended keys, " +
			"which some devices need")
	}
	var file bytes.Buffer
	if err := packet.Serialize(&file); err != nil {
		return nil, err
	}
	if file.Len() > psbtfile.MaxDraftSize {
		return nil, errTooLarge
	}
	return file.Bytes(), nil
}

func (b *builder) inputFields(c *coin, allTaproot bool) (psbt.PInput, error) {
	choice, err := b.pathsOf(c)
	if err != nil {
		return psbt.PInput{}, err
	}
	if b.output(c.OutPoint) == nil {
		return psbt.PInput{}, errors.New("has just left the ledger: try again")
	}
	b.warnOfSigning(choice)
	return signing.InputFields(b.txs[c.Hash].MsgTx, c.Index, choice.paths, allTaproot), nil
}

// warnOfSigning tells what may keep a signer from signing a coin as it was priced.
func (b *builder) warnOfSigning(choice pathChoice) {
	if choice.paths[0].Output.Kind == descriptor.Opaque {
		b.warnings.addf("a coin is watched as an address, so the PSBT names no key for it, and the fee is for one " +
			"signature by a compressed key: hardware signers need its descriptor watched")
		return
	}
	for _, p := range choice.paths {
		if slices.ContainsFunc(p.Keys, func(k descriptor.Key) bool { return !k.Known }) {
			b.warnings.addf("a watched key has no origin, so a hardware signer will not find it: " +
				"watch the descriptor with each key's master fingerprint and path, " +
				"as in wpkh([d34db33f/84h/0h/0h]xpub.../<0;1>/*)")
		}
	}
	if lightest, heaviest := choice.weights(b.height); lightest < heaviest {
		b.warnings.addf("the fee is for the costliest way to sign the taproot coins: " +
			"choose a taproot path to pay only for that one")
	}
}

// readBack summarises the draft from its file, as the signer will read it.
func (b *builder) readBack(ctx context.Context, d *Draft) (Summary, error) {
	file, err := psbtfile.Read(ctx, d.PSBT)
	if err != nil {
		return Summary{}, err
	}
	in, err := b.inspect(ctx, []*psbtfile.File{file})
	if err != nil {
		return Summary{}, err
	}
	summary := in.summarise(&d.record)
	for i, out := range d.record.Outputs {
		summary.Outputs[i].Change = out.Change
	}
	summary.Warnings = append(summary.Warnings, b.warnings...)
	in.warnOfOtherDrafts(&summary, d.record)
	return summary, nil
}
