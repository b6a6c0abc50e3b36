package signing

import (
	"bytes"
	"context"
	"errors"
	"fmt"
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

// Check runs the script engine on those inputs of a finished transaction whose coins
// are known; spent has nil for the others. It asks only what a block would, since the
// sender's own node may relay more than others do.
func Check(ctx context.Context, tx *wire.MsgTx, spent []*wire.TxOut) error {
	v := newVerifier(tx, spent)
	for i, in := range tx.TxIn {
		if err := ctx.Err(); err != nil {
			return err
		}
		if !v.canCheck(i) {
			continue
		}
		err := v.run(i, consensusFlags)
		if err != nil && len(in.SignatureScript) == 0 && len(in.Witness) == 0 {
			return fmt.Errorf("input %d has no signature or witness: give the signed transaction in full", i)
		}
		if err != nil {
			return fmt.Errorf("the signature or witness of input %d is invalid (%w): sign the transaction again",
				i, err)
		}
	}
	return nil
}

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

// try gives the input a satisfaction, and takes it away again if nodes would refuse it
// or, for a watched coin, if it would also serve with other outputs.
func (v *verifier) try(input int, s Satisfaction, watched bool) error {
	in := v.tx.TxIn[input]
	s.putIn(in)
	err := v.run(input, txscript.StandardVerifyFlags)
	if err == nil && watched && v.leavesOutputsOpen(input) {
		err = errOutputsOpen
	}
	if err != nil {
		Satisfaction{}.putIn(in)
	}
	return err
}

// leavesOutputsOpen asks the engine, since only it knows which items of a
// finished input are signatures.
func (v *verifier) leavesOutputsOpen(input int) bool {
	if v.redirected == nil {
		for _, outputs := range [][]*wire.TxOut{nil, append(slices.Clip(v.tx.TxOut), new(wire.TxOut))} {
			tx := *v.tx // shares the inputs, and so their satisfactions
			tx.TxOut = outputs
			v.redirected = append(v.redirected, newVerifier(&tx, v.spent))
		}
	}
	return slices.ContainsFunc(v.redirected, func(other *verifier) bool {
		return other.run(input, consensusFlags) == nil
	})
}

func coversAllOutputs(hashType txscript.SigHashType) bool {
	return hashType == txscript.SigHashDefault || hashType&^txscript.SigHashAnyOneCanPay == txscript.SigHashAll
}

// offered returns the signature that a copy of an input holds for a key of the path, or nil.
func offered(in *psbt.PInput, p Path, key []byte) []byte {
	switch {
	case !isTaproot(p.Output):
		for _, s := range in.PartialSigs {
			if bytes.Equal(s.PubKey, key) {
				return s.Signature
			}
		}
	case p.Leaf == nil:
		return in.TaprootKeySpendSig
	default:
		for _, s := range in.TaprootScriptSpendSig {
			if !bytes.Equal(s.XOnlyPubKey, key) || [32]byte(s.LeafHash) != p.Leaf.Hash {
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
	errOutputsOpen    = errors.New("they do not cover every output, as with SIGHASH_NONE or SIGHASH_SINGLE, " +
		"so others could redirect the money")
	errSignsNoOutput = errors.New("covers no output (SIGHASH_NONE), so anyone could redirect the money")
)

// check tells whether one signature is good, which the engine cannot before
// there are enough of them. Package psbt has checked its form.
func (v *verifier) check(input int, p Path, key, signature []byte) error {
	hashType := txscript.SigHashDefault
	if !isTaproot(p.Output) || len(signature) > schnorrSize {
		last := len(signature) - 1
		hashType = txscript.SigHashType(signature[last])
		signature = signature[:last]
	}
	if hashType&^txscript.SigHashAnyOneCanPay == txscript.SigHashNone {
		return errSignsNoOutput
	}
	hash, err := v.signedHash(input, p, hashType)
	if err != nil {
		return errWrongSignature
	}
	if p.Leaf == nil && isTaproot(p.Output) {
		key = p.Output.Script[2:] // the key path signs for the tweaked key
	}
	if !signs(key, signature, hash) {
		return errWrongSignature
	}
	return nil
}

func (v *verifier) signedHash(input int, p Path, hashType txscript.SigHashType) ([]byte, error) {
	e := p.Output
	script := e.Script
	for _, inner := range [][]byte{e.RedeemScript, e.WitnessScript} {
		if inner != nil {
			script = inner
		}
	}
	switch {
	case p.Leaf != nil:
		leaf := txscript.NewBaseTapLeaf(p.Leaf.Script)
		return txscript.CalcTapscriptSignaturehash(v.hashes, hashType, v.tx, input, v.fetcher, leaf)
	case isTaproot(e):
		return txscript.CalcTaprootSignatureHash(v.hashes, hashType, v.tx, input, v.fetcher)
	case IsSegwit(e):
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
