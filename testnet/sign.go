package testnet

import (
	"bytes"
	"slices"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// owner holds the keys to one script.
type owner struct {
	kind   Kind
	keys   []*btcec.PrivateKey
	script []byte
	inner  []byte // the redeem or witness script, if any
}

func newOwner(kind Kind, keys []*btcec.PrivateKey) *owner {
	public := func(key *btcec.PrivateKey) []byte { return key.PubKey().SerializeCompressed() }
	o := &owner{kind: kind, keys: keys}
	switch kind {
	case P2PKH:
		o.script = payToKeyHash(address.Hash160(public(keys[0])))
	case P2WPKH:
		o.script = payToWitness(txscript.OP_0, address.Hash160(public(keys[0])))
	case P2SHP2WPKH:
		o.inner = payToWitness(txscript.OP_0, address.Hash160(public(keys[0])))
		o.script = payToScriptHash(address.Hash160(o.inner))
	case P2WSHMultisig:
		slices.SortFunc(keys, func(a, b *btcec.PrivateKey) int { return bytes.Compare(public(a), public(b)) })
		script := txscript.NewScriptBuilder().AddOp(txscript.OP_2)
		for _, key := range keys {
			script.AddData(public(key))
		}
		o.inner = must(script.AddOp(txscript.OP_3).AddOp(txscript.OP_CHECKMULTISIG).Script())
		o.script = payToWitnessScript(o.inner)
	case P2TR:
		o.script = must(txscript.PayToTaprootScript(txscript.ComputeTaprootKeyNoScript(keys[0].PubKey())))
	}
	return o
}

func (o *owner) sign(tx *wire.MsgTx, input int, value int64, hashes *txscript.TxSigHashes) {
	const all = txscript.SigHashAll
	const compressed = true
	in := tx.TxIn[input]
	key := o.keys[0]
	switch o.kind {
	case P2PKH:
		in.SignatureScript = must(txscript.SignatureScript(tx, input, o.script, all, key, compressed))
	case P2WPKH:
		in.Witness = must(txscript.WitnessSignature(tx, hashes, input, value, o.script, all, key, compressed))
	case P2SHP2WPKH:
		in.SignatureScript = must(txscript.NewScriptBuilder().AddData(o.inner).Script())
		in.Witness = must(txscript.WitnessSignature(tx, hashes, input, value, o.inner, all, key, compressed))
	case P2WSHMultisig:
		in.Witness = wire.TxWitness{nil} // OP_CHECKMULTISIG pops one item too many
		for _, key := range o.keys[:2] {
			signature := must(txscript.RawTxInWitnessSignature(tx, hashes, input, value, o.inner, all, key))
			in.Witness = append(in.Witness, signature)
		}
		in.Witness = append(in.Witness, o.inner)
	case P2TR:
		const hashType = txscript.SigHashDefault
		in.Witness = must(txscript.TaprootWitnessSignature(tx, hashes, input, value, o.script, hashType, key))
	}
}
