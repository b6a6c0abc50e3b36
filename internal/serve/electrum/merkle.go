package electrum

import (
	"bytes"
	"errors"
	"math/bits"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/txhash"
)

func parentOf(left, right hash) hash {
	return hash(txhash.Pair((*chainhash.Hash)(&left), (*chainhash.Hash)(&right)))
}

// levelsAbove returns how many levels a merkle tree has above its leaves.
func levelsAbove(leaves int) int { return bits.Len(uint(leaves - 1)) }

// climb goes some levels up a merkle tree from the node at index. It returns the
// siblings on the way and the node that it reaches. An odd node pairs with itself.
func climb(nodes []hash, index, levels int) (branch []hash, top hash) {
	for range levels {
		last := len(nodes) - 1
		branch = append(branch, nodes[min(index^1, last)])
		above := make([]hash, last/2+1)
		for i := range above {
			above[i] = parentOf(nodes[2*i], nodes[min(2*i+1, last)])
		}
		nodes = above
		index /= 2
	}
	return branch, nodes[index]
}

var errDamagedProof = errors.New("the stored proof is damaged")

// branchOf turns a transaction's stored proof into its siblings from the leaf up.
//
// The proof is a BIP37 merkle block that names it alone, so its hashes are the
// left siblings from the root down, the txid, and the right siblings going up.
func branchOf(tx Tx) ([]hash, error) {
	var proof wire.MsgMerkleBlock
	if proof.BtcDecode(bytes.NewReader(tx.Block.Proof), wire.ProtocolVersion, wire.BaseEncoding) != nil {
		return nil, errDamagedProof
	}
	index := tx.Block.Index
	last := proof.Transactions - 1
	leafAt := bits.OnesCount32(index)
	if index > last || leafAt >= len(proof.Hashes) {
		return nil, errDamagedProof
	}
	left := proof.Hashes[:leafAt]
	right := proof.Hashes[leafAt+1:]
	branch := []hash{}
	node := hash(tx.ID)
	for last > 0 {
		var sibling hash
		switch {
		case index%2 == 1:
			sibling = hash(*left[len(left)-1])
			left = left[:len(left)-1]
			node = parentOf(sibling, node)
		case index < last && len(right) > 0:
			sibling = hash(*right[0])
			right = right[1:]
			node = parentOf(node, sibling)
		default: // the last of an odd number
			sibling = node
			node = parentOf(node, node)
		}
		branch = append(branch, sibling)
		index /= 2
		last /= 2
	}
	if node != hash(proof.Header.MerkleRoot) {
		return nil, errDamagedProof
	}
	return branch, nil
}
