package spend

import (
	"bytes"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/ecdsa"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// consensusFlags are the rules that a block must obey. Nodes relay only what
// also passes txscript.StandardVerifyFlags.
const consensusFlags = txscript.ScriptBip16 | txscript.ScriptVerifyDERSignatures | txscript.ScriptStrictMultiSig |
	txscript.ScriptVerifyCheckLockTimeVerify | txscript.ScriptVerifyCheckSequenceVerify |
	txscript.ScriptVerifyWitness | txscript.ScriptVerifyTaproot

// A verifier checks signatures against a transaction and the coins that it spends.
type verifier struct {
	tx      *wire.MsgTx
	spent   []*wire.TxOut // nil where unknown
	fetcher *txscript.MultiPrevOutFetcher
	hashes  *txscript.TxSigHashes

	redirected []*verifier // of the same inputs with other outputs; made when first needed
}

func newVerifier(tx *wire.MsgTx, spent []*wire.TxOut) *verifier {
	fetcher := txscript.NewMultiPrevOutFetcher(nil)
	for i, in := range tx.TxIn {
		out := spent[i]
		if out == nil {
			out = new(wire.TxOut)
		}
		fetcher.AddPrevOut(in.PreviousOutPoint, out)
	}
	return &verifier{tx: tx, spent: spent, fetcher: fetcher, hashes: txscript.NewTxSigHashes(tx, fetcher)}
}

// canCheck reports whether all that the input's signatures cover is known.
func (v *verifier) canCheck(input int) bool {
	out := v.spent[input]
	return out != nil && (!txscript.IsPayToTaproot(out.PkScript) || !slices.Contains(v.spent, nil))
}

// run executes the input's scripts as the transaction has them.
func (v *verifier) run(input int, flags txscript.ScriptFlags) error {
	out := v.spent[input]
	engine, err := txscript.NewEngine(out.PkScript, v.tx, input, flags, nil, v.hashes, out.Value, v.fetcher)
	if err != nil {
		return err
	}
	return engine.Execute()
}

// try gives the input an unlock, and takes it away again if nodes would refuse it
// or, for a watched coin, if it would also serve with other outputs.
func (v *verifier) try(input int, u unlock, watched bool) error {
	in := v.tx.TxIn[input]
	in.SignatureScript, in.Witness = u.script, u.witness
	err := v.run(input, txscript.StandardVerifyFlags)
	if err == nil && watched && v.leavesOutputsOpen(input) {
		err = errOutputsOpen
	}
	if err != nil {
		in.SignatureScript, in.Witness = nil, nil
	}
	return err
}

// leavesOutputsOpen asks the engine, since only it knows which items of a
// finished input are signatures.
func (v *verifier) leavesOutputsOpen(input int) bool {
	if v.redirected == nil {
		for _, outputs := range [][]*wire.TxOut{nil, append(slices.Clip(v.tx.TxOut), new(wire.TxOut))} {
			tx := *v.tx // shares the inputs, and so their unlocks
			tx.TxOut = outputs
			v.redirected = append(v.redirected, newVerifier(&tx, v.spent))
		}
	}
	return slices.ContainsFunc(v.redirected, func(other *verifier) bool { return other.run(input, consensusFlags) == nil })
}

func coversAllOutputs(hashType txscript.SigHashType) bool {
	return hashType == txscript.SigHashDefault || hashType&^txscript.SigHashAnyOneCanPay == txscript.SigHashAll
}

// offered returns the signature that a copy of an input holds for a key of the path, or nil.
func offered(in *psbt.PInput, p path, key []byte) []byte {
	switch {
	case !isTaproot(p.output):
		for _, s := range in.PartialSigs {
			if bytes.Equal(s.PubKey, key) {
				return s.Signature
			}
		}
	case p.leaf == nil:
		return in.TaprootKeySpendSig
	default:
		for _, s := range in.TaprootScriptSpendSig {
			if !bytes.Equal(s.XOnlyPubKey, key) || [32]byte(s.LeafHash) != p.leaf.Hash {
				continue
			}
			if s.SigHash == txscript.SigHashDefault {
				return s.Signature
			}
			return append(slices.Clip(s.Signature), byte(s.SigHash))
		}
	}
	return nil
}

var (
	errWrongSignature = errors.New("does not sign this transaction")
	errOutputsOpen    = errors.New("they do not cover every output, as with SIGHASH_NONE or SIGHASH_SINGLE, so others could redirect the money")
	errSignsNoOutput  = errors.New("covers no output (SIGHASH_NONE), so anyone could redirect the money")
)

// check tells whether one signature is good, which the engine cannot before
// there are enough of them. Package psbt has checked its form.
func (v *verifier) check(input int, p path, key, signature []byte) error {
	hashType := txscript.SigHashDefault
	if !isTaproot(p.output) || len(signature) > schnorrSize {
		hashType, signature = txscript.SigHashType(signature[len(signature)-1]), signature[:len(signature)-1]
	}
	if hashType&^txscript.SigHashAnyOneCanPay == txscript.SigHashNone {
		return errSignsNoOutput
	}
	hash, err := v.signedHash(input, p, hashType)
	if err != nil {
		return errWrongSignature
	}
	if p.leaf == nil && isTaproot(p.output) {
		key = p.output.Script[2:] // the key path signs for the tweaked key
	}
	if !signs(key, signature, hash) {
		return errWrongSignature
	}
	return nil
}

func (v *verifier) signedHash(input int, p path, hashType txscript.SigHashType) ([]byte, error) {
	e := p.output
	script := e.Script
	for _, inner := range [][]byte{e.RedeemScript, e.WitnessScript} {
		if inner != nil {
			script = inner
		}
	}
	switch {
	case p.leaf != nil:
		return txscript.CalcTapscriptSignaturehash(v.hashes, hashType, v.tx, input, v.fetcher, txscript.NewBaseTapLeaf(p.leaf.Script))
	case isTaproot(e):
		return txscript.CalcTaprootSignatureHash(v.hashes, hashType, v.tx, input, v.fetcher)
	case isSegwit(e):
		return txscript.CalcWitnessSigHash(script, v.hashes, hashType, v.tx, input, v.spent[input].Value)
	}
	return txscript.CalcSignatureHash(script, hashType, v.tx, input)
}

func signs(key, signature, hash []byte) bool {
	if len(key) == schnorr.PubKeyBytesLen {
		public, keyErr := schnorr.ParsePubKey(key)
		parsed, err := schnorr.ParseSignature(signature)
		return keyErr == nil && err == nil && parsed.Verify(hash, public)
	}
	public, keyErr := btcec.ParsePubKey(key)
	parsed, err := ecdsa.ParseDERSignature(signature)
	return keyErr == nil && err == nil && parsed.Verify(hash, public)
}
