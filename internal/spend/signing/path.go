// Package signing knows the ways in which an output can be signed. It writes the
// PSBT fields that signers need, checks the signatures that come back, and puts
// them together into inputs that the script engine accepts.
package signing

import (
	"bytes"
	"encoding/hex"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/miniscript"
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

// isUnspendable takes a public or an extended key.
func isUnspendable(key []byte) bool {
	return hex.EncodeToString(key[max(len(key)-32, 0):]) == unspendableKey
}

// Expand derives the keys and scripts of an output that d has at index. If d is nil
// or an address, it gives what the script alone tells.
func Expand(d *descriptor.Descriptor, index uint32, script []byte) (*descriptor.Expansion, error) {
	if d == nil {
		return inputCopies(nil).expand(script), nil
	}
	expansions, err := d.Expand(index)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(expansions, func(e descriptor.Expansion) bool { return bytes.Equal(e.Script, script) })
	if i < 0 || expansions[i].Kind == descriptor.Opaque {
		return inputCopies(nil).expand(script), nil
	}
	e := &expansions[i]
	// Some wallets turn the key path off with keys derived from the unspendable one.
	accounts := d.Accounts()
	if e.Kind == descriptor.TR && len(accounts) > 0 && isUnspendable(accounts[0].XPub) {
		e.Threshold = 0
	}
	return e, nil
}

// A Path is a script, or a taproot key, by which signatures can spend an output.
type Path struct {
	descriptor.Condition
	Output *descriptor.Expansion
	Leaf   *descriptor.Leaf // nil unless it is a taproot script
}

// PathsOf returns the paths of e, the key path first.
func PathsOf(e *descriptor.Expansion) []Path {
	all := []Path{{Condition: e.Condition, Output: e}}
	for i, leaf := range Leaves(e) {
		all = append(all, Path{Condition: leaf.Condition, Output: e, Leaf: &e.Taproot.Leaves[i]})
	}
	return slices.DeleteFunc(all, func(p Path) bool { return len(p.Timelocks()) == 0 })
}

// Leaves returns those of e's taproot tree, if it has one.
func Leaves(e *descriptor.Expansion) []descriptor.Leaf {
	if e.Taproot == nil {
		return nil
	}
	return e.Taproot.Leaves
}

func isTaproot(e *descriptor.Expansion) bool { return txscript.IsPayToTaproot(e.Script) }

// IsSegwit reports whether e is spent with a witness.
func IsSegwit(e *descriptor.Expansion) bool {
	return txscript.IsWitnessProgram(e.Script) || txscript.IsWitnessProgram(e.RedeemScript)
}

// Timelocks returns the locks that the ways of signing p need, the earliest first.
// The zero locks stand for a way that needs none.
func (p Path) Timelocks() []miniscript.Locks {
	switch {
	case p.Miniscript != nil:
		return p.Miniscript.Timelocks()
	case p.Threshold == 0:
		return nil
	case p.Form != descriptor.Multisig && isUnspendable(p.Keys[0].PubKey):
		return nil
	}
	return []miniscript.Locks{{}}
}

// A Satisfaction is what an input shows to spend a coin.
type Satisfaction struct {
	Script  []byte
	Witness wire.TxWitness
}

// IsEmpty reports whether s shows nothing.
func (s Satisfaction) IsEmpty() bool { return len(s.Script) == 0 && len(s.Witness) == 0 }

// Weight returns that of an input with this satisfaction.
func (s Satisfaction) Weight() int {
	weight := 4 * (&wire.TxIn{SignatureScript: s.Script}).SerializeSize()
	if len(s.Witness) > 0 {
		weight += s.Witness.SerializeSize()
	}
	return weight
}

func (s Satisfaction) putIn(in *wire.TxIn) {
	in.SignatureScript = s.Script
	in.Witness = s.Witness
}

// Placeholder returns a satisfaction as large as any that signers make for p under
// the locks. It is empty if they can make none.
func (p Path) Placeholder(locks miniscript.Locks) Satisfaction {
	size := ecdsaSize
	if isTaproot(p.Output) {
		size = schnorrSize
	}
	signature := bytes.Repeat([]byte{1}, size)
	if p.Miniscript == nil {
		return p.wrap(p.stack(slices.Repeat([][]byte{signature}, len(p.Keys))))
	}
	stack, possible := p.Miniscript.Largest(p.publicKeys(), signature, locks)
	if !possible {
		return Satisfaction{}
	}
	return p.wrap(stack)
}

// satisfy arranges signatures, which stand at the positions of their keys. It returns
// false if they are too few, and leaves out any that are too many.
func (p Path) satisfy(signatures [][]byte, locks miniscript.Locks) (Satisfaction, bool) {
	if p.Miniscript != nil {
		stack, enough := p.Miniscript.Satisfy(p.publicKeys(), signatures, locks)
		return p.wrap(stack), enough
	}
	if needed, _ := p.progress(signatures, locks); needed > 0 {
		return Satisfaction{}, false
	}
	return p.wrap(p.stack(signatures)), true
}

// progress returns how many signatures are still needed, and the positions of the
// keys that can sign.
func (p Path) progress(signatures [][]byte, locks miniscript.Locks) (needed int, signers []int) {
	if p.Miniscript != nil {
		return p.Miniscript.Progress(signatures, locks)
	}
	needed = p.Threshold
	for i, signature := range signatures {
		signers = append(signers, i)
		if signature != nil && needed > 0 {
			needed--
		}
	}
	return needed, signers
}

func (p Path) publicKeys() [][]byte {
	keys := make([][]byte, len(p.Keys))
	for i, key := range p.Keys {
		keys[i] = key.PubKey
	}
	return keys
}

// stack returns what a script of one key or a multisig reads.
func (p Path) stack(signatures [][]byte) [][]byte {
	var stack [][]byte
	if p.Form == descriptor.Multisig && p.Leaf == nil {
		stack = append(stack, nil) // OP_CHECKMULTISIG pops one item too many
	}
	needed := p.Threshold
	for _, signature := range signatures {
		if signature != nil && needed > 0 {
			stack = append(stack, signature)
			needed--
		} else if p.Leaf != nil {
			stack = append(stack, nil)
		}
	}
	if p.Leaf != nil {
		slices.Reverse(stack) // the first key takes the top item
	}
	if p.Form == descriptor.KeyHash {
		stack = append(stack, p.Keys[0].PubKey)
	}
	return stack
}

// wrap adds to a stack the scripts that the output commits to.
func (p Path) wrap(stack [][]byte) Satisfaction {
	switch {
	case p.Leaf != nil:
		stack = append(stack, p.Leaf.Script, p.Leaf.ControlBlock)
	case p.Output.WitnessScript != nil:
		stack = append(stack, p.Output.WitnessScript)
	}
	var s Satisfaction
	var pushed [][]byte
	if IsSegwit(p.Output) {
		s.Witness = stack
	} else {
		pushed = stack
	}
	if p.Output.RedeemScript != nil {
		pushed = append(pushed, p.Output.RedeemScript)
	}
	builder := txscript.NewScriptBuilder()
	for _, item := range pushed {
		builder.AddFullData(item)
	}
	s.Script, _ = builder.Script() // AddFullData has no limits to fail
	return s
}
