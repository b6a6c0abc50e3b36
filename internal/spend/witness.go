package spend

import (
	"bytes"
	"encoding/hex"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// The longest signatures that signers make: ECDSA with a low S and its hash
// type, and Schnorr with the default hash type.
const (
	ecdsaSize   = 72
	schnorrSize = 64
)

// unspendableKey is BIP341's point H, whose private key nobody knows. Wallets use it
// to turn the key path off.
const unspendableKey = "50929b74c1a04954b78b4b6035e97a5e078a5a0f28ec96d547bfee9ace803ac0"

func isUnspendable(key []byte) bool {
	return hex.EncodeToString(key[max(len(key)-32, 0):]) == unspendableKey
}

// A path is one way to spend an output with signatures alone.
type path struct {
	descriptor.Condition
	output *descriptor.Expansion
	leaf   *descriptor.Leaf // nil unless it is a taproot script
}

// pathsOf returns the ways in which this package can spend e, the key path first.
func pathsOf(e *descriptor.Expansion) (paths []path) {
	if e.Threshold > 0 && !isUnspendable(e.Keys[0].PubKey) || e.Form == descriptor.Multisig {
		paths = append(paths, path{Condition: e.Condition, output: e})
	}
	for i, leaf := range leavesOf(e) {
		if leaf.Form != descriptor.Miniscript {
			paths = append(paths, path{leaf.Condition, e, &e.Taproot.Leaves[i]})
		}
	}
	return paths
}

func leavesOf(e *descriptor.Expansion) []descriptor.Leaf {
	if e.Taproot == nil {
		return nil
	}
	return e.Taproot.Leaves
}

func isTaproot(e *descriptor.Expansion) bool { return txscript.IsPayToTaproot(e.Script) }

func isSegwit(e *descriptor.Expansion) bool {
	return txscript.IsWitnessProgram(e.Script) || txscript.IsWitnessProgram(e.RedeemScript)
}

// An unlock is what an input shows to spend a coin.
type unlock struct {
	script  []byte
	witness wire.TxWitness
}

func (u unlock) empty() bool { return len(u.script)+len(u.witness) == 0 }

// weight returns that of an input with this unlock.
func (u unlock) weight() int {
	weight := 4 * (&wire.TxIn{SignatureScript: u.script}).SerializeSize()
	if len(u.witness) > 0 {
		weight += u.witness.SerializeSize()
	}
	return weight
}

// unlock arranges signatures, which stand at the positions of their keys. They
// must reach the threshold; any beyond it are left out.
func (p path) unlock(signatures [][]byte) unlock {
	stack, e := p.stack(signatures), p.output
	switch {
	case p.leaf != nil:
		stack = append(stack, p.leaf.Script, p.leaf.ControlBlock)
	case e.WitnessScript != nil:
		stack = append(stack, e.WitnessScript)
	}
	var u unlock
	if isSegwit(e) {
		u.witness, stack = stack, nil
	}
	if e.RedeemScript != nil {
		stack = append(stack, e.RedeemScript)
	}
	builder := txscript.NewScriptBuilder()
	for _, item := range stack {
		builder.AddFullData(item)
	}
	u.script, _ = builder.Script() // AddFullData has no limits to fail
	return u
}

func (p path) stack(signatures [][]byte) (stack [][]byte) {
	if p.Form == descriptor.Multisig && p.leaf == nil {
		stack = append(stack, nil) // OP_CHECKMULTISIG pops one item too many
	}
	needed := p.Threshold
	for _, signature := range signatures {
		if signature != nil && needed > 0 {
			stack, needed = append(stack, signature), needed-1
		} else if p.leaf != nil {
			stack = append(stack, nil)
		}
	}
	if p.leaf != nil {
		slices.Reverse(stack) // the first key takes the top item
	}
	if p.Form == descriptor.KeyHash {
		stack = append(stack, p.Keys[0].PubKey)
	}
	return stack
}

// placeholder returns an unlock as long as any that signers make for the path.
func (p path) placeholder() unlock {
	size := ecdsaSize
	if isTaproot(p.output) {
		size = schnorrSize
	}
	return p.unlock(slices.Repeat([][]byte{bytes.Repeat([]byte{1}, size)}, len(p.Keys)))
}

// heaviest returns the placeholder of the path that costs most, so that the fee
// is enough whichever is signed.
func heaviest(paths []path) (u unlock) {
	for _, p := range paths {
		if next := p.placeholder(); next.weight() > u.weight() {
			u = next
		}
	}
	return u
}
