package spend

import (
	"crypto/sha256"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
)

// addInput adds a coin that the ledger lacks.
func addInput(p *psbt.Packet, in psbt.PInput) {
	p.UnsignedTx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: chainhash.Hash{9}}})
	p.Inputs = append(p.Inputs, in)
}

func TestAScriptWithAnEmptyKeyIsNotUnderstood(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	script := []byte{txscript.OP_1, txscript.OP_PUSHDATA1, 0, txscript.OP_1, txscript.OP_CHECKMULTISIG}
	hash := sha256.Sum256(script)
	file := f.keys.Edit(f.spend(payAll, at(1)).PSBT, func(p *psbt.Packet) {
		addInput(p, psbt.PInput{WitnessUtxo: wire.NewTxOut(1000, append([]byte{0, 32}, hash[:]...)), WitnessScript: script})
	})
	require.Empty(t, f.explain(file).Inputs[1].Missing)
	f.cannotFinish("input 1 cannot be finished", f.keys.Sign(file, 0))
}

func TestSignaturesMustCoverEveryOutput(t *testing.T) {
	for _, kind := range []signer.Kind{signer.PKH, signer.WPKH, signer.WSHMulti} {
		for _, hashType := range []txscript.SigHashType{
			txscript.SigHashNone, txscript.SigHashSingle, txscript.SigHashSingle | txscript.SigHashAnyOneCanPay,
		} {
			// With one output, SIGHASH_SINGLE on the second input covers none.
			for input := range 2 {
				f := newFixture(t, kind, 1e6, 1e6)
				asked := f.keys.Edit(f.spend(payAll, at(3)).PSBT, func(p *psbt.Packet) { p.Inputs[input].SighashType = hashType })
				f.cannotFinish("redirect the money", f.keys.SignEach(asked)...)

				signed := asked
				for _, cosigner := range kind.Quorum() {
					signed = f.keys.Sign(signed, cosigner)
				}
				var raw []byte
				final := f.keys.Edit(signed, func(p *psbt.Packet) {
					require.NoError(t, psbt.MaybeFinalizeAll(p))
					tx, err := psbt.Extract(p)
					require.NoError(t, err)
					require.NoError(t, f.check(tx), "a block could hold it")
					raw = serialised(t, tx)
				})
				f.cannotFinish("redirect the money", final)
				warned(t, f.explain(raw), "redirect the money")
				warned(t, f.explain(asked), "do not sign")
			}
		}
	}
}

func TestAnAbsurdFeeCannotBeHidden(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	toChange := f.keys.Edit(f.spend(payAll, at(1)).PSBT, func(p *psbt.Packet) {
		p.UnsignedTx.TxOut[0] = wire.NewTxOut(1000, f.keys.Script(1, 0))
	})
	t.Run("by paying nobody", func(t *testing.T) { warned(t, f.explain(toChange), "absurd") })

	// A legacy signature does not cover the amount, so the file can claim any.
	withStranger := func(claimed int64) []byte {
		return f.keys.Edit(toChange, func(p *psbt.Packet) {
			addInput(p, psbt.PInput{
				WitnessUtxo:    wire.NewTxOut(claimed, []byte{txscript.OP_NOP}),
				FinalScriptSig: []byte{txscript.OP_1},
			})
		})
	}
	t.Run("by an unknown coin", func(t *testing.T) { warned(t, f.explain(withStranger(0)), "fee is at least 99,999,000 sat") })
	modest := f.keys.Edit(toChange, func(p *psbt.Packet) { p.UnsignedTx.TxOut[0].Value = 1e8 - 900_000 })
	warned(t, f.explain(modest), "900,000 sat, and nobody is paid")
	f.cannotFinish("absurd", f.keys.Sign(withStranger(0), 0))
	f.cannotFinish("21 million", f.keys.Sign(withStranger(21e14), 0))
}

func TestMoneyForAnotherWalletIsNoChange(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	file := f.spend(payAll, at(1)).PSBT
	other := signer.New(t, signer.WPKH, 1)
	f.Name = "other"
	f.watch(other.Descriptor())
	small := f.receiveAt(other.Script(0, 0), 1000, 9)
	f.Name = ""
	out := f.explain(f.keys.Edit(file, func(p *psbt.Packet) {
		addInput(p, psbt.PInput{})
		p.UnsignedTx.TxIn[1].PreviousOutPoint = small
		p.UnsignedTx.TxOut[0].PkScript = other.Script(1, 0)
	})).Outputs[0]
	require.Equal(t, "other", out.Wallet)
	require.False(t, out.Change)
}

func TestALockTimeInTheFutureIsShown(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	file := f.spend(payAll, at(1)).PSBT
	locked := func(lockTime, sequence uint32) Summary {
		return f.explain(f.keys.Edit(file, func(p *psbt.Packet) {
			p.UnsignedTx.LockTime = lockTime
			p.UnsignedTx.TxIn[0].Sequence = sequence
		}))
	}
	require.Empty(t, locked(tip, replaceable).Warnings)
	require.Empty(t, locked(tip+1, wire.MaxTxInSequenceNum).Warnings)
	require.Empty(t, locked(uint32(noon.Unix())-1, replaceable).Warnings)
	warned(t, locked(tip+1, replaceable), "until after block 1,001")
	warned(t, locked(4e9, replaceable), "until after 2096-10-02")
}

func TestFieldsOfVersion2AreRefused(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	file := f.spend(payAll, at(1)).PSBT
	field := func(key byte) []*psbt.Unknown { return []*psbt.Unknown{{Key: []byte{key}, Value: shop}} }
	for _, edit := range []func(*psbt.Packet){
		func(p *psbt.Packet) { p.Unknowns = field(0x02) },
		func(p *psbt.Packet) { p.Inputs[0].Unknowns = field(0x0e) },
		func(p *psbt.Packet) { p.Outputs[0].Unknowns = field(0x04) },
	} {
		f.cannotFinish("fields of version 2", f.keys.Edit(file, edit))
	}
}
