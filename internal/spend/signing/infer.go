package signing

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// maxInferredKeys bounds the keys read from one input's leaves, since each costs a
// search through the input's fields.
const maxInferredKeys = 4096

// inputCopies are one input as several signers returned it.
type inputCopies []*psbt.PInput

// expand infers how a script is spent where the ledger has no descriptor for it.
// Only what hashes to the script is believed.
func (copies inputCopies) expand(script []byte) *descriptor.Expansion {
	e := &descriptor.Expansion{Kind: descriptor.Opaque, Script: script}
	if txscript.IsPayToTaproot(script) {
		copies.expandTaproot(e)
		return e
	}
	for _, in := range copies {
		if txscript.IsPayToScriptHash(script) && bytes.Equal(script[2:22], address.Hash160(in.RedeemScript)) {
			e.RedeemScript = in.RedeemScript
			script = in.RedeemScript
			break
		}
	}
	for _, in := range copies {
		if txscript.IsPayToWitnessScriptHash(script) && [32]byte(script[2:]) == sha256.Sum256(in.WitnessScript) {
			e.WitnessScript = in.WitnessScript
			script = in.WitnessScript
			break
		}
	}
	e.Condition = copies.condition(script)
	return e
}

func (copies inputCopies) expandTaproot(e *descriptor.Expansion) {
	outputKey := e.Script[2:]
	e.Taproot = new(descriptor.Taproot)
	e.Condition = single(descriptor.SingleKey, copies.key(outputKey))
	seen := make(map[[32]byte]bool)
	keys := 0
	for _, in := range copies {
		if in.TaprootInternalKey != nil {
			e.Keys[0] = copies.key(in.TaprootInternalKey)
		}
		for _, leaf := range in.TaprootLeafScript {
			hash := txscript.NewBaseTapLeaf(leaf.Script).TapHash()
			if seen[hash] || keys > maxInferredKeys || !commitsTo(outputKey, leaf) {
				continue
			}
			seen[hash] = true
			condition := copies.leafCondition(leaf.Script)
			keys += len(condition.Keys)
			e.Taproot.Leaves = append(e.Taproot.Leaves, descriptor.Leaf{
				Condition:    condition,
				Script:       leaf.Script,
				Hash:         hash,
				ControlBlock: leaf.ControlBlock,
			})
		}
	}
}

func commitsTo(outputKey []byte, leaf *psbt.TaprootTapLeafScript) bool {
	block, err := txscript.ParseControlBlock(leaf.ControlBlock)
	if err != nil || block.LeafVersion != txscript.BaseLeafVersion {
		return false
	}
	return txscript.VerifyTaprootLeafCommitment(block, outputKey, leaf.Script) == nil
}

var unknownCondition = descriptor.Condition{Form: descriptor.Miniscript}

func single(form descriptor.Form, key descriptor.Key) descriptor.Condition {
	return descriptor.Condition{Form: form, Threshold: 1, Keys: []descriptor.Key{key}}
}

func (copies inputCopies) condition(script []byte) descriptor.Condition {
	class := txscript.GetScriptClass(script)
	pushes, err := txscript.PushedData(script)
	if err != nil || len(pushes) == 0 {
		return unknownCondition
	}
	switch class {
	case txscript.PubKeyTy:
		return single(descriptor.SingleKey, copies.key(pushes[0]))
	case txscript.PubKeyHashTy, txscript.WitnessV0PubKeyHashTy:
		return single(descriptor.KeyHash, copies.key(copies.keyWithHash(pushes[len(pushes)-1])))
	case txscript.MultiSigTy:
		if count, threshold, err := txscript.CalcMultiSigStats(script); err == nil && count == len(pushes) {
			return copies.multisig(threshold, pushes)
		}
	}
	return unknownCondition
}

// leafCondition recognises pk and multi_a.
func (copies inputCopies) leafCondition(script []byte) descriptor.Condition {
	const keyCheckSize = 1 + 32 + 1
	var keys [][]byte
	check := byte(txscript.OP_CHECKSIG)
	for len(script) >= keyCheckSize && script[0] == txscript.OP_DATA_32 && script[33] == check {
		keys = append(keys, script[1:33])
		script = script[keyCheckSize:]
		check = txscript.OP_CHECKSIGADD
	}
	if len(keys) >= txscript.MaxStackSize { // it cannot be spent, and each key would cost a hash of the whole script
		return unknownCondition
	}
	if len(keys) == 1 && len(script) == 0 {
		return single(descriptor.SingleKey, copies.key(keys[0]))
	}
	for threshold := 1; threshold <= len(keys); threshold++ {
		ending, _ := txscript.NewScriptBuilder().AddInt64(int64(threshold)).AddOp(txscript.OP_NUMEQUAL).Script()
		if bytes.Equal(script, ending) {
			return copies.multisig(threshold, keys)
		}
	}
	return unknownCondition
}

func (copies inputCopies) multisig(threshold int, keys [][]byte) descriptor.Condition {
	hasEmptyKey := slices.ContainsFunc(keys, func(key []byte) bool { return len(key) == 0 })
	if threshold < 1 || threshold > len(keys) || hasEmptyKey {
		return unknownCondition
	}
	c := descriptor.Condition{Form: descriptor.Multisig, Threshold: threshold}
	for _, key := range keys {
		c.Keys = append(c.Keys, copies.key(key))
	}
	return c
}

// key adds the origin that the file claims, which serves only to name the signer.
func (copies inputCopies) key(public []byte) descriptor.Key {
	for _, in := range copies {
		for _, d := range in.Bip32Derivation {
			if bytes.Equal(d.PubKey, public) {
				return descriptor.Key{PubKey: public, Origin: originOf(d.MasterKeyFingerprint, d.Bip32Path)}
			}
		}
		for _, d := range in.TaprootBip32Derivation {
			if bytes.Equal(d.XOnlyPubKey, public) {
				return descriptor.Key{PubKey: public, Origin: originOf(d.MasterKeyFingerprint, d.Bip32Path)}
			}
		}
	}
	return descriptor.Key{PubKey: public}
}

// keyWithHash returns zeros, of a key's usual length, if the file lacks the key.
func (copies inputCopies) keyWithHash(hash []byte) []byte {
	for _, in := range copies {
		for _, s := range in.PartialSigs {
			if bytes.Equal(address.Hash160(s.PubKey), hash) {
				return s.PubKey
			}
		}
		for _, d := range in.Bip32Derivation {
			if bytes.Equal(address.Hash160(d.PubKey), hash) {
				return d.PubKey
			}
		}
	}
	return make([]byte, btcec.PubKeyBytesLenCompressed)
}
