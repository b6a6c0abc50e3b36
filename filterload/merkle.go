package filterload

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/txhash"
)

// maxTransactions is a block's weight limit over the least a transaction weighs.
const maxTransactions = 4_000_000 / (4 * 60)

// A Tree is the checked part of one block's merkle tree.
type Tree struct {
	// Matches are the transactions that the tree names, in block order.
	Matches []Match

	// Doubtful is set where an inner node also reads as a 64-byte transaction,
	// so that a match below it could be forged (BIP53). That also happens by
	// chance: blame nobody, and let the whole block decide.
	Doubtful bool

	header wire.BlockHeader
	count  uint32
	node   func(at position) chainhash.Hash
}

// A Match is a transaction's place in its block.
type Match struct {
	ID    chainhash.Hash
	Index uint32
}

// A position names a node; leaves are at level 0.
type position struct{ level, index uint32 }

func (p position) children() (left, right position) {
	return position{level: p.level - 1, index: 2 * p.index}, position{level: p.level - 1, index: 2*p.index + 1}
}

func (t *Tree) root() position { return position{level: uint32(bits.Len32(t.count - 1))} }

func (t *Tree) exists(at position) bool { return at.index<<at.level < t.count }

var (
	errWrongRoot     = errors.New("its transactions do not lead to the header's merkle root")
	errEqualSiblings = errors.New("two sibling hashes are equal (CVE-2012-2459)")
)

// Verify checks a merkle block against its own header. Whether that header is
// on the best chain is the caller's to check.
func Verify(msg *wire.MsgMerkleBlock) (*Tree, error) {
	switch {
	case msg.Transactions == 0 || msg.Transactions > maxTransactions:
		return nil, fmt.Errorf("no block holds %d transactions", msg.Transactions)
	case len(msg.Hashes) > int(msg.Transactions):
		return nil, fmt.Errorf("it has %d hashes for %d transactions", len(msg.Hashes), msg.Transactions)
	}
	w := walk{Tree: &Tree{header: msg.Header, count: msg.Transactions}, msg: msg}
	if len(msg.Flags) > 0 && msg.Flags[0]&1 != 0 { // most blocks match nothing, and need no map
		nodes := make(map[position]chainhash.Hash)
		w.nodes = nodes
		w.node = func(at position) chainhash.Hash { return nodes[at] }
	}
	root, err := w.visit(w.root())
	switch {
	case err != nil:
		return nil, err
	case w.hashesUsed != len(msg.Hashes) || (w.flagsUsed+7)/8 != len(msg.Flags):
		return nil, errors.New("it has hashes or flags left over")
	case root != msg.Header.MerkleRoot:
		return nil, errWrongRoot
	}
	return w.Tree, nil
}

// A walk reads BIP37's depth-first encoding of a partial merkle tree.
type walk struct {
	*Tree
	msg                   *wire.MsgMerkleBlock
	nodes                 map[position]chainhash.Hash
	hashesUsed, flagsUsed int
}

func (w *walk) visit(at position) (hash chainhash.Hash, err error) {
	if w.flagsUsed/8 >= len(w.msg.Flags) {
		return hash, errors.New("it runs out of flags")
	}
	flagged := w.msg.Flags[w.flagsUsed/8]>>(w.flagsUsed%8)&1 != 0
	w.flagsUsed++

	switch {
	case flagged && at.level > 0:
		hash, err = w.join(at)
	case w.hashesUsed == len(w.msg.Hashes):
		err = errors.New("it runs out of hashes")
	default:
		hash = *w.msg.Hashes[w.hashesUsed]
		w.hashesUsed++
		if flagged {
			w.Matches = append(w.Matches, Match{ID: hash, Index: at.index})
		}
	}
	if w.nodes != nil {
		w.nodes[at] = hash
	}
	return hash, err
}

func (w *walk) join(at position) (chainhash.Hash, error) {
	leftAt, rightAt := at.children()
	left, err := w.visit(leftAt)
	if err != nil {
		return left, err
	}
	right := left
	if w.exists(rightAt) {
		if right, err = w.visit(rightAt); err != nil {
			return right, err
		}
		if right == left {
			return right, errEqualSiblings
		}
	}
	pair := txhash.Concat(&left, &right)
	w.Doubtful = w.Doubtful || readsAsTransaction(pair)
	return chainhash.DoubleHashH(pair[:]), nil
}

// readsAsTransaction reports whether 64 bytes have the one layout that a valid
// transaction of that size can have: an input and an output whose two scripts
// take four bytes together.
func readsAsTransaction(b [2 * chainhash.HashSize]byte) bool {
	const inputCountAt, inputScriptAt, scriptBytes = 4, 41, 4
	inputScript := int(b[inputScriptAt])
	if b[inputCountAt] != 1 || inputScript > scriptBytes {
		return false
	}
	outputCountAt := inputScriptAt + 1 + inputScript + 4
	return b[outputCountAt] == 1 && int(b[outputCountAt+1+8]) == scriptBytes-inputScript
}

// FromBlock checks a whole block against its header's merkle root. Every
// transaction is a match of the tree.
func FromBlock(block *wire.MsgBlock) (*Tree, error) {
	// A coinbase first rules out inner nodes posing as the transactions.
	if txs := block.Transactions; len(txs) == 0 || len(txs[0].TxIn) != 1 ||
		txs[0].TxIn[0].PreviousOutPoint != (wire.OutPoint{Index: wire.MaxPrevOutIndex}) {
		return nil, errors.New("it does not start with a coinbase")
	}
	t := &Tree{header: block.Header, count: uint32(len(block.Transactions))}
	t.Matches = make([]Match, t.count)
	level := make([]chainhash.Hash, t.count)
	var hasher txhash.Hasher
	for i, tx := range block.Transactions {
		level[i] = hasher.TxID(tx)
		t.Matches[i] = Match{ID: level[i], Index: uint32(i)}
	}
	levels := [][]chainhash.Hash{level}
	for len(level) > 1 {
		if hasEqualSiblings(level) {
			return nil, errEqualSiblings
		}
		level = txhash.AppendParents(nil, level)
		levels = append(levels, level)
	}
	if level[0] != block.Header.MerkleRoot {
		return nil, errWrongRoot
	}
	t.node = func(at position) chainhash.Hash { return levels[at.level][at.index] }
	return t, nil
}

func hasEqualSiblings(level []chainhash.Hash) bool {
	for right := 1; right < len(level); right += 2 {
		if level[right-1] == level[right] {
			return true
		}
	}
	return false
}

// Proof returns the serialised merkle block that names one of the tree's matches
// alone: the form of Bitcoin Core's gettxoutproof.
func (t *Tree) Proof(m Match) ([]byte, error) {
	msg := wire.MsgMerkleBlock{Header: t.header, Transactions: t.count}
	flags := 0
	var visit func(at position)
	visit = func(at position) {
		if flags%8 == 0 {
			msg.Flags = append(msg.Flags, 0)
		}
		above := m.Index>>at.level == at.index
		if above {
			msg.Flags[flags/8] |= 1 << (flags % 8)
		}
		flags++
		if !above || at.level == 0 {
			msg.Hashes = append(msg.Hashes, new(t.node(at)))
			return
		}
		left, right := at.children()
		visit(left)
		if t.exists(right) {
			visit(right)
		}
	}
	visit(t.root())
	var buf bytes.Buffer
	err := msg.BtcEncode(&buf, wire.ProtocolVersion, wire.BaseEncoding)
	return buf.Bytes(), err
}
