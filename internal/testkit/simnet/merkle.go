package simnet

import (
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// merkleTree holds every level of a block's tree, from txids to the root.
type merkleTree [][]chainhash.Hash

func newMerkleTree(txs []*btcutil.Tx) merkleTree {
	level := make([]chainhash.Hash, len(txs))
	for i, tx := range txs {
		level[i] = *tx.Hash()
	}
	tree := merkleTree{level}
	for len(level) > 1 {
		above := make([]chainhash.Hash, (len(level)+1)/2)
		for i := range above {
			above[i] = hashPair(&level[2*i], &level[min(2*i+1, len(level)-1)])
		}
		tree = append(tree, above)
		level = above
	}
	return tree
}

func merkleRoot(txs []*btcutil.Tx) chainhash.Hash {
	tree := newMerkleTree(txs)
	return tree[len(tree)-1][0]
}

func hashPair(left, right *chainhash.Hash) chainhash.Hash {
	var pair [2 * chainhash.HashSize]byte
	copy(pair[:], left[:])
	copy(pair[chainhash.HashSize:], right[:])
	return chainhash.DoubleHashH(pair[:])
}

// Proof returns the BIP37 merkle block that marks the transactions at the
// given positions, which must ascend.
func (b *Block) Proof(positions ...int) *wire.MsgMerkleBlock {
	if b.merkle == nil {
		b.merkle = newMerkleTree(b.Txs())
	}
	proof := &wire.MsgMerkleBlock{Header: b.Msg.Header, Transactions: uint32(len(b.Msg.Transactions))}
	flags := 0
	var visit func(level, node int, marked []int)
	visit = func(level, node int, marked []int) {
		if flags%8 == 0 {
			proof.Flags = append(proof.Flags, 0)
		}
		if len(marked) > 0 {
			proof.Flags[flags/8] |= 1 << (flags % 8)
		}
		flags++
		if level == 0 || len(marked) == 0 {
			proof.Hashes = append(proof.Hashes, &b.merkle[level][node])
			return
		}
		right := 2*node + 1
		split, _ := slices.BinarySearch(marked, right<<(level-1))
		visit(level-1, right-1, marked[:split])
		if right < len(b.merkle[level-1]) {
			visit(level-1, right, marked[split:])
		}
	}
	visit(len(b.merkle)-1, 0, positions)
	return proof
}
