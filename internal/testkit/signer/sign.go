package signer

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

// Edit returns a PSBT after f has changed it.
func (w *Wallet) Edit(file []byte, f func(*psbt.Packet)) []byte {
	p, err := psbt.NewFromRawBytes(bytes.NewReader(file), false)
	require.NoError(w.t, err)
	f(p)
	var edited bytes.Buffer
	require.NoError(w.t, p.Serialize(&edited))
	return edited.Bytes()
}

// Sign adds a cosigner's signatures as a device does, knowing nothing but its
// master key and the PSBT's fields.
func (w *Wallet) Sign(file []byte, cosigner int) []byte {
	return w.Edit(file, func(p *psbt.Packet) {
		spent := txscript.NewMultiPrevOutFetcher(nil)
		for i, in := range p.Inputs {
			op := p.UnsignedTx.TxIn[i].PreviousOutPoint
			out := in.WitnessUtxo
			if out == nil {
				out = in.NonWitnessUtxo.TxOut[op.Index]
			}
			spent.AddPrevOut(op, out)
		}
		hashes := txscript.NewTxSigHashes(p.UnsignedTx, spent)
		for i := range p.Inputs {
			in := input{
				Wallet:   w,
				cosigner: cosigner,
				PInput:   &p.Inputs[i],
				tx:       p.UnsignedTx,
				index:    i,
				spent:    spent.FetchPrevOutput(p.UnsignedTx.TxIn[i].PreviousOutPoint),
				hashes:   hashes,
			}
			in.signECDSA()
			in.signTaproot()
		}
	})
}

// SignEach returns a copy from each cosigner of the quorum.
func (w *Wallet) SignEach(file []byte) (copies [][]byte) {
	for _, cosigner := range w.Kind.Quorum() {
		copies = append(copies, w.Sign(file, cosigner))
	}
	return copies
}

type input struct {
	*Wallet
	cosigner int
	*psbt.PInput
	tx     *wire.MsgTx
	index  int
	spent  *wire.TxOut
	hashes *txscript.TxSigHashes
}

// key returns the private key of a derivation, or nil if it is another's.
func (in input) key(fingerprint uint32, path []uint32) *btcec.PrivateKey {
	if hex.EncodeToString(binary.LittleEndian.AppendUint32(nil, fingerprint)) != in.Fingerprint(in.cosigner) {
		return nil
	}
	key, err := in.derive(in.masters[in.cosigner], path).ECPrivKey()
	require.NoError(in.t, err)
	return key
}

func (in input) signECDSA() {
	script := in.spent.PkScript
	hashType := max(in.SighashType, txscript.SigHashAll)
	if in.WitnessScript != nil {
		script = in.WitnessScript
	} else if in.RedeemScript != nil {
		script = in.RedeemScript
	}
	for _, d := range in.Bip32Derivation {
		key := in.key(d.MasterKeyFingerprint, d.Bip32Path)
		if key == nil {
			continue
		}
		require.Equal(in.t, d.PubKey, key.PubKey().SerializeCompressed())
		s := &psbt.PartialSig{PubKey: d.PubKey}
		var err error
		if in.WitnessUtxo != nil {
			s.Signature, err = txscript.RawTxInWitnessSignature(in.tx, in.hashes, in.index,
				in.spent.Value, script, hashType, key)
		} else {
			s.Signature, err = txscript.RawTxInSignature(in.tx, in.index, script, hashType, key)
		}
		require.NoError(in.t, err)
		in.PartialSigs = append(in.PartialSigs, s)
	}
}

func (in input) signTaproot() {
	for _, d := range in.TaprootBip32Derivation {
		key := in.key(d.MasterKeyFingerprint, d.Bip32Path)
		if key == nil {
			continue
		}
		require.Equal(in.t, d.XOnlyPubKey, schnorr.SerializePubKey(key.PubKey()))
		var err error
		if bytes.Equal(d.XOnlyPubKey, in.TaprootInternalKey) {
			in.TaprootKeySpendSig, err = txscript.RawTxInTaprootSignature(in.tx, in.hashes, in.index,
				in.spent.Value, in.spent.PkScript, in.TaprootMerkleRoot, txscript.SigHashDefault, key)
			require.NoError(in.t, err)
		}
		for _, script := range in.TaprootLeafScript {
			leaf := txscript.NewBaseTapLeaf(script.Script)
			hash := leaf.TapHash()
			if !slices.ContainsFunc(d.LeafHashes, func(listed []byte) bool { return bytes.Equal(listed, hash[:]) }) {
				continue
			}
			s := &psbt.TaprootScriptSpendSig{XOnlyPubKey: d.XOnlyPubKey, LeafHash: hash[:]}
			s.Signature, err = txscript.RawTxInTapscriptSignature(in.tx, in.hashes, in.index,
				in.spent.Value, in.spent.PkScript, leaf, txscript.SigHashDefault, key)
			require.NoError(in.t, err)
			in.TaprootScriptSpendSig = append(in.TaprootScriptSpendSig, s)
		}
	}
}
