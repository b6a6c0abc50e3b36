package simnet

import (
	"fmt"
	"math/big"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// Block is a block in a [Tree]. Its fields are read-only.
type Block struct {
	Hash   chainhash.Hash
	Height int32
	Parent *Block // nil for the genesis block
	Msg    *wire.MsgBlock

	work big.Int // of the whole branch

	// Built on first use.
	txs    []*btcutil.Tx
	merkle merkleTree
	filter *compactFilter
}

// Txs returns the block's transactions, which remember their hashes.
func (b *Block) Txs() []*btcutil.Tx {
	if b.txs == nil {
		b.txs = wrap(b.Msg.Transactions)
	}
	return b.txs
}

func wrap(msgs []*wire.MsgTx) []*btcutil.Tx {
	txs := make([]*btcutil.Tx, len(msgs))
	for i, msg := range msgs {
		txs[i] = btcutil.NewTx(msg)
	}
	return txs
}

// Tree holds every block ever mined or added, the best chain among them, and
// a mempool.
type Tree struct {
	params  *chaincfg.Params
	byHash  map[chainhash.Hash]*Block
	arrived []*Block
	best    []*Block
	index   txIndex
	pool    mempool

	// The last difficulty met, since deriving these costs more than a block.
	bits   uint32
	work   *big.Int
	target chainhash.Hash
}

// NewTree returns a tree that holds the network's genesis block.
func NewTree(params *chaincfg.Params) *Tree {
	return treeFrom(params, &Block{Hash: params.GenesisBlock.BlockHash(), Msg: params.GenesisBlock})
}

func treeFrom(params *chaincfg.Params, genesis *Block) *Tree {
	return &Tree{
		params:  params,
		byHash:  map[chainhash.Hash]*Block{genesis.Hash: genesis},
		arrived: []*Block{genesis},
		best:    []*Block{genesis},
	}
}

// Params returns the tree's network.
func (t *Tree) Params() *chaincfg.Params { return t.params }

// Tip returns the last block of the chain with the most work; of equals, the
// one that came first.
func (t *Tree) Tip() *Block { return t.best[len(t.best)-1] }

// Best returns the best chain by height. It is valid until the next block.
func (t *Tree) Best() []*Block { return t.best }

// Blocks returns all blocks, stale ones too, in order of arrival.
func (t *Tree) Blocks() []*Block { return t.arrived }

// Block returns the block with this hash on any branch, or nil.
func (t *Tree) Block(hash chainhash.Hash) *Block { return t.byHash[hash] }

// InBest reports whether b is on the best chain.
func (t *Tree) InBest(b *Block) bool {
	return int(b.Height) < len(t.best) && t.best[b.Height] == b
}

// Ancestor returns the block at a height from 0 to b's own on b's branch.
func (t *Tree) Ancestor(b *Block, height int32) *Block {
	for b.Height > height {
		if t.InBest(b) {
			return t.best[height]
		}
		b = b.Parent
	}
	return b
}

// forkPoint returns the last block of b's branch that is on the best chain.
func (t *Tree) forkPoint(b *Block) *Block {
	for !t.InBest(b) {
		b = b.Parent
	}
	return b
}

// Add loads an existing block, unchecked but for its parent being present.
func (t *Tree) Add(msg *wire.MsgBlock) (*Block, error) {
	hash := msg.BlockHash()
	if known := t.byHash[hash]; known != nil {
		return known, nil
	}
	parent := t.byHash[msg.Header.PrevBlock]
	if parent == nil {
		return nil, fmt.Errorf("block %v: add its parent %v first", hash, msg.Header.PrevBlock)
	}
	b := &Block{Hash: hash, Height: parent.Height + 1, Parent: parent, Msg: msg}
	t.insert(b)
	return b, nil
}

// Follower returns a tree that holds t's genesis block and a mempool of its own.
// It stands for a node that hears of t's blocks late, through [Tree.Adopt].
func (t *Tree) Follower() *Tree { return treeFrom(t.params, t.best[0]) }

// Adopt takes a block of the tree that t follows, after its parent.
func (t *Tree) Adopt(b *Block) { t.link(b) }

func (t *Tree) insert(b *Block) {
	t.useDifficulty(b.Msg.Header.Bits)
	b.work.Add(&b.Parent.work, t.work)
	t.link(b)
}

func (t *Tree) link(b *Block) {
	t.byHash[b.Hash] = b
	t.arrived = append(t.arrived, b)
	if b.work.Cmp(&t.Tip().work) <= 0 {
		return
	}
	kept := int(t.forkPoint(b).Height) + 1
	var unmined []*btcutil.Tx
	for _, stale := range t.best[kept:] {
		unmined = append(unmined, stale.Txs()[1:]...)
	}
	t.best = t.best[:kept]
	for link := b; int(link.Height) >= kept; link = link.Parent {
		t.best = append(t.best, link)
	}
	slices.Reverse(t.best[kept:])
	t.refillMempool(unmined)
}

func (t *Tree) useDifficulty(bits uint32) {
	if t.work != nil && t.bits == bits {
		return
	}
	t.bits = bits
	t.work = blockchain.CalcWork(bits)
	t.target = chainhash.Hash{}
	if target := blockchain.CompactToBig(bits); target.BitLen() <= 8*chainhash.HashSize {
		target.FillBytes(t.target[:])
		slices.Reverse(t.target[:])
	}
}

// locate returns the blocks whose headers answer a getheaders.
func (t *Tree) locate(locator []*chainhash.Hash, stop chainhash.Hash) []*Block {
	last := t.byHash[stop]
	if len(locator) == 0 {
		if last == nil {
			return nil
		}
		return []*Block{last}
	}
	from := 1
	for _, hash := range locator {
		if b := t.byHash[*hash]; b != nil && t.InBest(b) {
			from = int(b.Height) + 1
			break
		}
	}
	to := min(len(t.best), from+wire.MaxBlockHeadersPerMsg)
	if last != nil && t.InBest(last) && int(last.Height) >= from {
		to = min(to, int(last.Height)+1)
	}
	return t.best[from:to]
}
