package spend

import (
	"bytes"
	"context"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
)

func serialised(t testing.TB, tx *wire.MsgTx) []byte {
	var raw bytes.Buffer
	require.NoError(t, tx.Serialize(&raw))
	return raw.Bytes()
}

func (f *fixture) explain(files ...[]byte) Summary {
	f.t.Helper()
	s, err := f.tryExplain(files...)
	require.NoError(f.t, err)
	return s
}

func (f *fixture) cannotFinish(want string, files ...[]byte) {
	f.t.Helper()
	_, err := f.finish(files...)
	require.ErrorContains(f.t, err, want)
}

func TestCosignersAreMerged(t *testing.T) {
	for _, kind := range []signer.Kind{signer.SHMulti, signer.WSHMulti, signer.SHWSHMulti, signer.TRMulti} {
		f := newFixture(t, kind, 1e6)
		d := f.spend(pay(100_000), at(3))
		a, b, c := f.keys.Sign(d.PSBT, 0), f.keys.Sign(d.PSBT, 1), f.keys.Sign(d.PSBT, 2)
		name := func(cosigner int) string { return f.keys.Fingerprint(cosigner) + "/48h/1h/7h/0/0" }

		in := f.explain(b, b).Inputs[0]
		require.Equal(t, 1, in.Needed)
		require.Equal(t, []string{name(1)}, in.Signed)
		require.ElementsMatch(t, []string{name(0), name(2)}, in.Missing)
		f.cannotFinish("input 0 lacks 2 signatures", d.PSBT)
		f.cannotFinish(name(2), b, b)

		for _, copies := range [][][]byte{{a, b}, {c, a}, {b, d.PSBT, c}, {a, b, c}, {f.keys.Sign(a, 1)}} {
			require.True(t, f.explain(copies...).Complete)
			// A node that watches nothing has only the file to go by.
			for _, w := range []*fixture{f, emptyFixture(t)} {
				tx, err := w.finish(copies...)
				require.NoError(t, err, kind)
				require.LessOrEqual(t, f.explain(serialised(t, tx), a).VSize, d.VSize)
			}
		}
		f.cannotFinish("different transactions", a, f.keys.Sign(f.spend(pay(100_001), at(3)).PSBT, 1))
	}
}

func TestCopiesAreCombinedWithoutBadSignatures(t *testing.T) {
	for _, kind := range []signer.Kind{signer.WSHMulti, signer.TRMulti} {
		f := newFixture(t, kind, 1e6)
		d := f.spend(pay(100_000), at(3))
		other := f.keys.Edit(d.PSBT, func(p *psbt.Packet) { p.UnsignedTx.LockTime-- })
		bad := f.keys.Edit(f.keys.Sign(other, 0), func(p *psbt.Packet) {
			p.UnsignedTx.LockTime++
			p.Inputs[0].Unknowns = []*psbt.Unknown{{Key: []byte("\xfcvendor"), Value: []byte("its own note")}}
		})

		combined, summary, err := f.Combine(t.Context(), bad, f.keys.Sign(d.PSBT, 1))
		require.NoError(t, err)
		warned(t, summary, "does not sign this transaction")
		require.Contains(t, string(combined), "its own note")
		require.Empty(t, f.explain(combined).Warnings)
		require.Len(t, f.explain(combined).Inputs[0].Signed, 1)

		_, err = emptyFixture(t).finish(f.keys.Sign(combined, 0))
		require.NoError(t, err, "the next signer and a finaliser find all that they need")
	}
}

func TestASignerMayStripTheFields(t *testing.T) {
	for _, kind := range signer.Kinds() {
		f := newFixture(t, kind, 1e6)
		var copies [][]byte
		for _, signed := range f.keys.SignEach(f.spend(pay(100_000), at(3)).PSBT) {
			copies = append(copies, f.keys.Edit(signed, func(p *psbt.Packet) {
				in := p.Inputs[0]
				p.Inputs[0] = psbt.PInput{
					PartialSigs:           in.PartialSigs,
					TaprootKeySpendSig:    in.TaprootKeySpendSig,
					TaprootScriptSpendSig: in.TaprootScriptSpendSig,
				}
			}))
		}
		_, err := f.finish(copies...)
		require.NoError(t, err, kind)
		emptyFixture(t).cannotFinish("cannot be checked", copies...)
	}
}

func TestBadSignaturesAreCaught(t *testing.T) {
	for _, kind := range signer.Kinds() {
		f := newFixture(t, kind, 1e6)
		d := f.spend(payAll, at(3))
		redirect := func(p *psbt.Packet) { p.UnsignedTx.TxOut[0].Value-- }
		var copies [][]byte
		for _, signed := range f.keys.SignEach(d.PSBT) {
			copies = append(copies, f.keys.Edit(signed, redirect))
		}
		f.cannotFinish("does not sign this transaction", copies...)
		require.Empty(t, f.explain(copies...).Inputs[0].Signed)
		_, err := f.finish(append(copies, f.keys.SignEach(f.keys.Edit(d.PSBT, redirect))...)...)
		require.NoError(t, err, "good copies outweigh bad ones")

		tx := f.sign(d)
		require.NoError(t, f.check(tx))
		tx.TxOut[0].Value--
		require.ErrorContains(t, f.check(tx), "input 0 is invalid", kind)
		require.NoError(t, emptyFixture(t).check(tx), "without its coins nothing can be checked")
		f.cannotFinish("finished signatures are invalid", serialised(t, tx))
		require.ErrorContains(t, f.check(f.packet(d).UnsignedTx), "no signature")
	}
}

func TestASignatureThatCoversNoOutputIsRefused(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	none := f.keys.Edit(f.spend(payAll, at(3)).PSBT, func(p *psbt.Packet) { p.Inputs[0].SighashType = txscript.SigHashNone })
	f.cannotFinish("SIGHASH_NONE", f.keys.Sign(none, 0))
}

func TestAPSBTThatDisagreesWithTheLedgerIsRefused(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	signed := f.keys.Sign(f.spend(pay(100_000), at(3)).PSBT, 0)
	for want, edit := range map[string]func(*psbt.Packet){
		"gives its amount as 5 sat, but the ledger has 1,000,000 sat": func(p *psbt.Packet) { p.Inputs[0].WitnessUtxo.Value = 5 },
		"another script":         func(p *psbt.Packet) { p.Inputs[0].WitnessUtxo.PkScript = shop },
		"not the one that":       func(p *psbt.Packet) { p.Inputs[0].NonWitnessUtxo.TxOut[1].Value = 5 },
		"parent has no output 7": func(p *psbt.Packet) { p.UnsignedTx.TxIn[0].PreviousOutPoint.Index = 7 },
		"exceed the inputs":      func(p *psbt.Packet) { p.UnsignedTx.TxOut[0].Value += 1e6 },
		"the ledger does not have": func(p *psbt.Packet) {
			p.Inputs[0].NonWitnessUtxo.LockTime++
			p.UnsignedTx.TxIn[0].PreviousOutPoint.Hash = p.Inputs[0].NonWitnessUtxo.TxHash()
		},
	} {
		file := f.keys.Edit(signed, edit)
		f.cannotFinish(want, file)
		_, err := f.tryExplain(file)
		require.ErrorContains(t, err, want)
	}
}

func TestChangeIsWhatTheLedgerSays(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	d := f.spend(pay(100_000), at(3))
	change := slices.IndexFunc(d.Outputs, func(out Output) bool { return out.Change })

	stolen := f.explain(f.keys.Edit(d.PSBT, func(p *psbt.Packet) { p.UnsignedTx.TxOut[change].PkScript = shop }))
	require.False(t, stolen.Outputs[change].Change)
	warned(t, stolen, "count it as a payment")

	bare := f.explain(f.keys.Edit(d.PSBT, func(p *psbt.Packet) {
		p.Inputs[0] = psbt.PInput{}
		p.Outputs[change] = psbt.POutput{}
	}))
	bare.DraftID = d.DraftID
	require.Equal(t, d.Summary, bare)

	claimed := emptyFixture(t).explain(f.keys.Edit(d.PSBT, func(p *psbt.Packet) { p.Inputs[0].NonWitnessUtxo = nil }))
	require.Nil(t, claimed.Fee)
	require.Nil(t, claimed.Inputs[0].Value)
}

func TestAnAbsurdFeeIsNotSent(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	paying := func(paid int64) []byte {
		return f.keys.Sign(f.keys.Edit(f.spend(payAll, at(1)).PSBT, func(p *psbt.Packet) {
			p.UnsignedTx.TxOut[0].Value = 1e8 - paid
		}), 0)
	}
	f.cannotFinish("the limit is 10,000 sat/vB", paying(1_200_000))
	f.cannotFinish("the limit is 0.10000000 BTC", paying(5e7))
	signed, err := f.Finish(t.Context(), [][]byte{paying(1_200_000)}, true)
	require.NoError(t, err)
	alerted(t, signed.Summary, "absurd")

	require.ErrorContains(t, f.check(signed.Tx), "the limit is 10,000 sat/vB", "the same as a finished transaction")
	_, err = f.CheckFinished(t.Context(), serialised(t, signed.Tx), true)
	require.NoError(t, err)
}

func TestAFinishedTransactionMaySpendAnAnchor(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	anchor := []byte{txscript.OP_1, txscript.OP_DATA_2, 0x4e, 0x73}
	parent := f.send(f.spend([]Payment{{Script: anchor, Value: 1000}}, at(1)))
	index := slices.IndexFunc(parent.Tx.TxOut, func(out *wire.TxOut) bool { return out.Value == 1000 })
	require.NoError(t, f.check(&wire.MsgTx{
		Version: 2,
		TxIn:    []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Hash: parent.ID, Index: uint32(index)}}},
		TxOut:   []*wire.TxOut{{Value: 500, PkScript: shop}},
	}))
}

func TestExplainTellsOfSpentCoins(t *testing.T) {
	f := newFixture(t, signer.PKH, 1e6)
	sent, other := f.spend(pay(100_000), at(3)), f.spend(pay(200_000), at(3))
	r := f.send(sent)
	require.Empty(t, f.explain(sent.PSBT).Warnings)
	warned(t, f.explain(other.PSBT), "replaces the pending transaction "+r.ID.String())
	f.mine(r.Tx, 1)
	warned(t, f.explain(other.PSBT), "can never be mined")
}

func TestDamagedFilesAreExplained(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	const magic = "psbt\xff"
	file := f.spend(payAll, at(1)).PSBT
	for cut := range len(file) {
		_, err := f.tryExplain(file[:cut])
		require.Error(t, err, cut)
	}
	padded := slices.Insert(slices.Clone(file), len(magic)+3+int(file[len(magic)+2]), 0)
	padded[len(magic)+2]++
	f.cannotFinish("no unsigned transaction", padded)
	f.explain(slices.Concat([]byte(magic+"\x01\xfb\x04\x00\x00\x00\x00"), file[len(magic):]))
	f.cannotFinish("more after its end", append(slices.Clone(file), 0))
	f.cannotFinish("other than 0 and 2", []byte(magic+"\x01\xfb\x04\x03\x00\x00\x00\x00"))
	f.cannotFinish("PSBT 2 of 2", file, []byte("junk"))
}

func FuzzReadPSBT(f *testing.F) {
	w := newFixture(f, signer.WPKH)
	for i, kind := range signer.Kinds() {
		keys := signer.New(f, kind, i)
		own := emptyFixture(f)
		own.Random = w.Random
		own.watch(keys.Descriptor())
		coin := own.receiveAt(keys.Script(0, 0), 1e6, 9)
		own.keys = keys
		d := own.spend(pay(100_000), at(2))
		// Half the kinds are in the ledger that reads them, and half are strangers'.
		if i%2 == 0 {
			w.watch(keys.Descriptor())
			w.mine(own.Ledger.Record(coin.Hash).Tx, 9)
		}
		copies := keys.SignEach(d.PSBT)
		f.Add(copies[0], copies[len(copies)-1])
		f.Add(serialised(f, own.sign(d)), d.PSBT)
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		w.t = t
		for _, files := range [][][]byte{{first}, {first, second}} {
			summary, explainErr := w.tryExplain(files...)
			tx, err := w.finish(files...)
			if err == nil {
				require.NoError(t, explainErr)
				require.True(t, summary.Complete)
				require.NoError(t, w.check(tx))
			}
		}
	})
}

// The context ends during each read of the node in turn, and so before each stretch of work.
func TestWorkEndsWithItsContext(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	signed := f.keys.SignEach(f.spend(pay(100_000), at(2)).PSBT)
	raw := serialised(t, f.sign(f.spend(pay(100_000), at(2))))
	for name, work := range map[string]func(context.Context) error{
		"drafting": func(ctx context.Context) error { _, err := f.Spend(ctx, pay(100_000), nil, at(2)); return err },
		"a PSBT":   func(ctx context.Context) error { _, err := f.Finish(ctx, signed, false); return err },
		"hex":      func(ctx context.Context) error { _, err := f.CheckFinished(ctx, raw, false); return err },
	} {
		for lastRead := 1; lastRead <= 3; lastRead++ {
			ctx, cancel := context.WithCancel(t.Context())
			reads := 0
			f.Read = func(read func(*State)) error {
				read(f.State)
				reads++
				if reads == lastRead {
					cancel()
				}
				return nil
			}
			require.ErrorIs(t, work(ctx), context.Canceled, "%s, read %d", name, lastRead)
			cancel()
		}
	}
}
