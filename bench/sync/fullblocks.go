package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/txhash"
	"github.com/spvnode/spvnode/testnet"
)

// fullBlocks compares a sync of blocks as full as mainnet's with the hashing that no
// client can avoid.
func fullBlocks(ctx context.Context, l *lab) (contest, error) {
	p := l.scaledPlan(testnet.Shape{Blocks: 300, Txs: 3500, Payments: 60, Sweeps: 20})
	p.scripted = 1
	w, err := l.world(ctx, p)
	if err != nil {
		return contest{}, err
	}
	hashing, err := hashingAlone(w)
	return contest{
		work:  fmt.Sprintf("Full sync of %s from a scripted peer, against their SHA-256 work alone", w.size()),
		sides: [2]side{l.descriptorSync("spvnode", w, w.peers, "--mode", "full"), hashing},
	}, err
}

// hashingAlone times each block's message checksum, txids, wtxids and two merkle trees,
// from bytes that are already in memory.
func hashingAlone(w *world) (side, error) {
	var blocks []rawBlock
	for height := int32(1); height <= w.truth.Height; height++ {
		block, err := newRawBlock(w.chain.Block(height))
		if err != nil {
			return side{}, err
		}
		blocks = append(blocks, block)
	}
	run := func(context.Context) (sample, error) {
		start := time.Now()
		for _, block := range blocks {
			if !block.hash() {
				return sample{}, errors.New("a block's hashes came out wrong")
			}
		}
		took := float64(time.Since(start))
		return sample{elapsed: took, processor: took}, nil // one thread, which never waits
	}
	return side{name: "SHA-256", run: run}, nil
}

// A rawBlock is all the bytes that are hashed for a block, and the right results.
type rawBlock struct {
	payload     []byte
	stripped    [][]byte // each transaction without its witnesses
	whole       [][]byte
	checksum    chainhash.Hash
	root        chainhash.Hash
	witnessRoot chainhash.Hash
}

func newRawBlock(block *wire.MsgBlock) (rawBlock, error) {
	var payload bytes.Buffer
	err := block.Serialize(&payload)
	raw := rawBlock{
		payload:     payload.Bytes(),
		checksum:    chainhash.DoubleHashH(payload.Bytes()),
		root:        block.Header.MerkleRoot,
		witnessRoot: blockchain.CalcMerkleRoot(btcutil.NewBlock(block).Transactions(), true),
	}
	for _, tx := range block.Transactions {
		var stripped, whole bytes.Buffer
		err = errors.Join(err, tx.SerializeNoWitness(&stripped), tx.Serialize(&whole))
		raw.stripped = append(raw.stripped, stripped.Bytes())
		raw.whole = append(raw.whole, whole.Bytes())
	}
	return raw, err
}

// hash reports whether the checksum and both roots are right.
func (b rawBlock) hash() bool {
	txids := hashEach(b.stripped)
	wtxids := hashEach(b.whole)
	wtxids[0] = chainhash.Hash{} // the coinbase's, by BIP141
	rootsAreRight := txhash.Root(txids) == b.root && txhash.Root(wtxids) == b.witnessRoot
	return rootsAreRight && chainhash.DoubleHashH(b.payload) == b.checksum
}

func hashEach(txs [][]byte) []chainhash.Hash {
	hashes := make([]chainhash.Hash, len(txs))
	for i, tx := range txs {
		hashes[i] = chainhash.DoubleHashH(tx)
	}
	return hashes
}
