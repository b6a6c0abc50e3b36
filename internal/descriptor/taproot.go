package descriptor

import (
	"bytes"
	"slices"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
)

// Taproot is what a tr() output commits to, as in BIP341.
type Taproot struct {
	InternalKey Key
	MerkleRoot  []byte // nil without a tree
	Leaves      []Leaf // from left to right, the order of BIP371's tree
}

// A Leaf is one script of a taproot tree. Its version is always tapscript's.
type Leaf struct {
	Condition
	Script       []byte
	Hash         [32]byte
	Depth        int // 0 for a lone leaf
	ControlBlock []byte
}

func (f *fragment) taprootScript(index uint32) ([]byte, error) {
	var root []byte
	if len(f.children) > 0 {
		var err error
		if root, err = f.children[0].tapHash(index); err != nil {
			return nil, err
		}
	}
	output, err := outputKey(f.keys[0], index, root)
	if err != nil {
		return nil, err
	}
	return payToWitness(1, output.X.Bytes()[:]), nil
}

// outputKey commits the internal key to the root of the script tree.
func outputKey(k *keyExpr, index uint32, root []byte) (btcec.JacobianPoint, error) {
	internal, err := k.pointAt(index)
	if err != nil {
		return internal, err
	}
	if internal.Y.IsOdd() {
		internal.Y.Negate(1).Normalize()
	}
	return tweakPoint(&internal, chainhash.TaggedHash(chainhash.TagTapTweak, internal.X.Bytes()[:], root)[:])
}

func (f *fragment) tapHash(index uint32) ([]byte, error) {
	if f.name != tapFork {
		script, err := f.script(index)
		hash := txscript.NewBaseTapLeaf(script).TapHash()
		return hash[:], err
	}
	left, err := f.children[0].tapHash(index)
	if err != nil {
		return nil, err
	}
	right, err := f.children[1].tapHash(index)
	return branchHash(left, right), err
}

func branchHash(a, b []byte) []byte {
	if bytes.Compare(a, b) > 0 {
		a, b = b, a
	}
	return chainhash.TaggedHash(chainhash.TagTapBranch, a, b)[:]
}

func (f *fragment) expandTaproot(index uint32) (*Taproot, error) {
	internal, err := f.keys[0].expand(index)
	if err != nil || len(f.children) == 0 {
		return &Taproot{InternalKey: internal}, err
	}
	leaves, root, err := f.children[0].expandTree(index, 0)
	if err != nil {
		return nil, err
	}
	output, err := outputKey(f.keys[0], index, root)
	if err != nil {
		return nil, err
	}
	header := byte(txscript.BaseLeafVersion) | byte(output.Y.IsOddBit())
	for i, leaf := range leaves {
		leaves[i].ControlBlock = slices.Concat([]byte{header}, internal.PubKey, leaf.ControlBlock)
	}
	return &Taproot{InternalKey: internal, MerkleRoot: root, Leaves: leaves}, nil
}

// expandTree leaves in each control block only the merkle path up to f.
func (f *fragment) expandTree(index uint32, depth int) (leaves []Leaf, hash []byte, err error) {
	if f.name != tapFork {
		leaf := Leaf{Depth: depth}
		if leaf.Script, leaf.Condition, err = f.expand(index); err != nil {
			return nil, nil, err
		}
		leaf.Hash = txscript.NewBaseTapLeaf(leaf.Script).TapHash()
		return []Leaf{leaf}, leaf.Hash[:], nil
	}
	left, leftHash, err := f.children[0].expandTree(index, depth+1)
	if err != nil {
		return nil, nil, err
	}
	right, rightHash, err := f.children[1].expandTree(index, depth+1)
	if err != nil {
		return nil, nil, err
	}
	for i := range left {
		left[i].ControlBlock = append(left[i].ControlBlock, rightHash...)
	}
	for i := range right {
		right[i].ControlBlock = append(right[i].ControlBlock, leftHash...)
	}
	return append(left, right...), branchHash(leftHash, rightHash), nil
}
