package simnet

import (
	"errors"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// Why [Tree.Accept] refuses a transaction.
var (
	ErrKnown    = errors.New("transaction is already mined or in the mempool")
	ErrConflict = errors.New("transaction spends a coin that is spent or gone on the best chain")
	ErrCoinbase = errors.New("a coinbase is valid only in its block")
)

// txIndex finds transactions. It catches up with the tree only when needed,
// because most chains never use a mempool or a compact filter.
type txIndex struct {
	seen   map[chainhash.Hash]*wire.MsgTx // on any branch, or ever in the mempool
	blocks int                            // how many of Tree.arrived are in seen

	mined map[chainhash.Hash]bool // up to tip
	spent map[wire.OutPoint]bool
	tip   *Block
}

func (t *Tree) indexAllBlocks() {
	x := &t.index
	if x.seen == nil {
		x.seen = map[chainhash.Hash]*wire.MsgTx{}
	}
	for ; x.blocks < len(t.arrived); x.blocks++ {
		for _, tx := range t.arrived[x.blocks].Txs() {
			x.seen[*tx.Hash()] = tx.MsgTx()
		}
	}
}

func (t *Tree) indexBestChain() {
	t.indexAllBlocks()
	x := &t.index
	if x.tip == nil {
		x.mined = map[chainhash.Hash]bool{}
		x.spent = map[wire.OutPoint]bool{}
		x.tip = t.best[0]
	}
	for ; !t.InBest(x.tip); x.tip = x.tip.Parent {
		x.mark(x.tip, false)
	}
	for x.tip != t.Tip() {
		x.tip = t.best[x.tip.Height+1]
		x.mark(x.tip, true)
	}
}

func (x *txIndex) mark(b *Block, mined bool) {
	for _, tx := range b.Txs() {
		x.mined[*tx.Hash()] = mined
		for _, in := range tx.MsgTx().TxIn {
			x.spent[in.PreviousOutPoint] = mined
		}
	}
}

type mempool struct {
	entries  []pending // parents before children
	byHash   map[chainhash.Hash]*btcutil.Tx
	spent    map[wire.OutPoint]bool
	accepted int
}

type pending struct {
	tx *btcutil.Tx
	// serial counts arrivals from 1. It is 0 for a transaction that a reorg
	// brought back, which nodes do not announce.
	serial int
}

// Mempool returns the unconfirmed transactions, parents before children.
func (t *Tree) Mempool() []*wire.MsgTx {
	txs := make([]*wire.MsgTx, len(t.pool.entries))
	for i, entry := range t.pool.entries {
		txs[i] = entry.tx.MsgTx()
	}
	return txs
}

// Accept puts a transaction in the mempool. Whatever its fee, it replaces
// those that spend the same coins, and their descendants.
func (t *Tree) Accept(msg *wire.MsgTx) error {
	t.indexBestChain()
	tx := btcutil.NewTx(msg)
	if err := t.admissible(tx); err != nil {
		return err
	}
	t.index.seen[*tx.Hash()] = msg
	t.pool.accepted++
	entry := pending{tx: tx, serial: t.pool.accepted}
	if !t.pool.conflicts(tx) {
		t.pool.add(entry)
		return nil
	}
	var winner mempool
	winner.add(entry)
	survivors := slices.DeleteFunc(t.pool.entries, func(old pending) bool { return winner.conflicts(old.tx) })
	t.rebuildMempool(append(survivors, entry))
	return nil
}

func (t *Tree) admissible(tx *btcutil.Tx) error {
	x := &t.index
	switch {
	case blockchain.IsCoinBase(tx):
		return ErrCoinbase
	case x.mined[*tx.Hash()] || t.pool.byHash[*tx.Hash()] != nil:
		return ErrKnown
	}
	for _, in := range tx.MsgTx().TxIn {
		parent := in.PreviousOutPoint.Hash
		gone := x.seen[parent] != nil && !x.mined[parent] && t.pool.byHash[parent] == nil
		if gone || x.spent[in.PreviousOutPoint] {
			return ErrConflict
		}
	}
	return nil
}

// refillMempool brings the mempool in line with a new tip, offering it the
// transactions of the blocks that left the best chain.
func (t *Tree) refillMempool(unmined []*btcutil.Tx) {
	if len(unmined)+len(t.pool.entries) == 0 {
		return
	}
	t.indexBestChain()
	candidates := make([]pending, len(unmined), len(unmined)+len(t.pool.entries))
	for i, tx := range unmined {
		candidates[i].tx = tx
	}
	t.rebuildMempool(append(candidates, t.pool.entries...))
}

func (t *Tree) rebuildMempool(candidates []pending) {
	t.pool = mempool{accepted: t.pool.accepted}
	for _, entry := range candidates {
		if t.admissible(entry.tx) == nil && !t.pool.conflicts(entry.tx) {
			t.pool.add(entry)
		}
	}
}

func (m *mempool) conflicts(tx *btcutil.Tx) bool {
	return slices.ContainsFunc(tx.MsgTx().TxIn, func(in *wire.TxIn) bool { return m.spent[in.PreviousOutPoint] })
}

func (m *mempool) add(entry pending) {
	if m.byHash == nil {
		m.byHash = map[chainhash.Hash]*btcutil.Tx{}
		m.spent = map[wire.OutPoint]bool{}
	}
	m.entries = append(m.entries, entry)
	m.byHash[*entry.tx.Hash()] = entry.tx
	for _, in := range entry.tx.MsgTx().TxIn {
		m.spent[in.PreviousOutPoint] = true
	}
}
