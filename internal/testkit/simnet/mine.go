package simnet

import (
	"encoding/binary"
	"math/big"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// blockVersion is BIP9's version with no deployment signalled.
const blockVersion = 0x20000000

// Subsidy returns what a coinbase at this height may pay, fees aside.
func (t *Tree) Subsidy(height int32) int64 {
	return blockchain.CalcBlockSubsidy(height, t.params)
}

// Mine adds a block of txs on parent, with a coinbase that anyone can spend.
// See [Tree.MineTo].
func (t *Tree) Mine(parent *Block, at time.Time, txs ...*wire.MsgTx) *Block {
	reward := wire.NewTxOut(t.Subsidy(parent.Height+1), []byte{txscript.OP_TRUE})
	return t.MineTo(parent, at, []*wire.TxOut{reward}, txs...)
}

// MineTo adds a block of txs on parent, with a coinbase that pays rewards. It
// is dated at, or just after the median time of its ancestors if that is later.
// No two blocks or coinbases are the same. Proof of work is real, so the
// network's difficulty must be low.
func (t *Tree) MineTo(parent *Block, at time.Time, rewards []*wire.TxOut, txs ...*wire.MsgTx) *Block {
	coinbase := newCoinbase(parent.Height+1, len(t.arrived), rewards)
	msgs := slices.Concat([]*wire.MsgTx{coinbase}, txs)
	wrapped := wrap(msgs)
	if slices.ContainsFunc(txs, (*wire.MsgTx).HasWitness) {
		commitToWitnesses(coinbase, wrapped)
	}
	b := t.solve(parent, at, merkleRoot(wrapped))
	b.Msg.Transactions = msgs
	if len(txs) > 0 { // a million empty blocks should stay small
		b.txs = wrapped
	}
	t.insert(b)
	return b
}

func newCoinbase(height int32, serial int, rewards []*wire.TxOut) *wire.MsgTx {
	script := appendHeight(make([]byte, 0, 10), height)
	script = append(script, txscript.OP_DATA_4)
	script = binary.LittleEndian.AppendUint32(script, uint32(serial))
	in := wire.NewTxIn(&wire.OutPoint{Index: wire.MaxPrevOutIndex}, script, nil)
	return &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{in}, TxOut: slices.Clip(rewards)}
}

// appendHeight appends the shortest push of a positive height, as BIP34 asks.
func appendHeight(script []byte, height int32) []byte {
	if height <= 16 {
		return append(script, txscript.OP_1-1+byte(height))
	}
	size := 1
	for int64(height) >= 1<<(8*size-1) {
		size++
	}
	script = append(script, byte(size))
	for i := range size {
		script = append(script, byte(height>>(8*i)))
	}
	return script
}

// commitToWitnesses gives the coinbase its BIP141 commitment.
func commitToWitnesses(coinbase *wire.MsgTx, txs []*btcutil.Tx) {
	var reserved chainhash.Hash
	root := blockchain.CalcMerkleRoot(txs, true)
	commitment := hashPair(&root, &reserved)
	coinbase.TxIn[0].Witness = wire.TxWitness{reserved[:]}
	coinbase.AddTxOut(wire.NewTxOut(0, slices.Concat(blockchain.WitnessMagicBytes, commitment[:])))
}

// solve returns a child of parent that has a valid header and nothing else.
func (t *Tree) solve(parent *Block, at time.Time, root chainhash.Hash) *Block {
	seconds := max(at.Unix(), medianTime(parent)+1)
	if t.params.EnforceBIP94 {
		const maxTimeWarp = 600
		seconds = max(seconds, unixTime(parent)-maxTimeWarp)
	}
	b := &Block{Height: parent.Height + 1, Parent: parent, Msg: &wire.MsgBlock{Header: wire.BlockHeader{
		Version:    blockVersion,
		PrevBlock:  parent.Hash,
		MerkleRoot: root,
		Timestamp:  time.Unix(seconds, 0),
		Bits:       t.nextBits(parent, seconds),
	}}}
	b.Hash = t.grind(&b.Msg.Header, true)
	return b
}

// grind raises the nonce until the proof of work is valid, or invalid, as asked.
func (t *Tree) grind(header *wire.BlockHeader, valid bool) chainhash.Hash {
	t.useDifficulty(header.Bits)
	for ; ; header.Nonce++ {
		hash := header.BlockHash()
		top := chainhash.HashSize - 1
		for top > 0 && hash[top] == t.target[top] {
			top--
		}
		if (hash[top] <= t.target[top]) == valid {
			return hash
		}
	}
}

func unixTime(b *Block) int64 { return b.Msg.Header.Timestamp.Unix() }

func medianTime(b *Block) int64 {
	times := make([]int64, 0, 11)
	for ; b != nil && len(times) < cap(times); b = b.Parent {
		times = append(times, unixTime(b))
	}
	slices.Sort(times)
	return times[len(times)/2]
}

// nextBits returns the difficulty of a child of parent with the given time.
func (t *Tree) nextBits(parent *Block, seconds int64) uint32 {
	p := t.params
	if p.PoWNoRetargeting {
		return p.PowLimitBits
	}
	period := int32(p.TargetTimespan / p.TargetTimePerBlock)
	if (parent.Height+1)%period == 0 {
		return t.retarget(t.Ancestor(parent, parent.Height+1-period), parent)
	}
	if p.ReduceMinDifficulty {
		if seconds > unixTime(parent)+int64(p.MinDiffReductionTime/time.Second) {
			return p.PowLimitBits
		}
		for parent.Height%period != 0 && parent.Msg.Header.Bits == p.PowLimitBits {
			parent = parent.Parent
		}
	}
	return parent.Msg.Header.Bits
}

func (t *Tree) retarget(first, last *Block) uint32 {
	p := t.params
	planned := int64(p.TargetTimespan / time.Second)
	took := unixTime(last) - unixTime(first)
	took = min(max(took, planned/p.RetargetAdjustmentFactor), planned*p.RetargetAdjustmentFactor)
	base := last
	if p.EnforceBIP94 {
		base = first
	}
	target := blockchain.CompactToBig(base.Msg.Header.Bits)
	target.Mul(target, big.NewInt(took))
	target.Div(target, big.NewInt(planned))
	if target.Cmp(p.PowLimit) > 0 {
		target = p.PowLimit
	}
	return blockchain.BigToCompact(target)
}
