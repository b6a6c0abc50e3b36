package btcwallet

import (
	"cmp"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
)

// known is what the wallet has asked to hear of, and what it has heard. Each rescan replaces
// the search, and the new one goes on from this. It is safe for concurrent use.
type known struct {
	mu      sync.Mutex
	scripts map[string]bool
	outputs map[wire.OutPoint][]byte // their scripts

	// blocks are the last that the wallet may have, lowest first. One stays until the
	// wallet has been told of its undoing.
	blocks []spvnode.BlockHeader
}

func newKnown() *known {
	return &known{scripts: make(map[string]bool), outputs: make(map[wire.OutPoint][]byte)}
}

func (k *known) watch(scripts [][]byte, outputs []spvnode.Output) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, script := range scripts {
		k.scripts[string(script)] = true
	}
	for _, output := range outputs {
		k.outputs[output.OutPoint] = output.Script
	}
}

func (k *known) watched() (scripts [][]byte, outputs []spvnode.Output) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for script := range k.scripts {
		scripts = append(scripts, []byte(script))
	}
	for outpoint, script := range k.outputs {
		outputs = append(outputs, spvnode.Output{OutPoint: outpoint, Script: script})
	}
	return scripts, outputs
}

// note takes an event that the wallet is to be told of. The wallet does not name its coins
// again when it imports a key, so they are kept too.
func (k *known) note(event spvnode.BlockEvent) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if at, found := k.find(event.Block.Height); !found {
		k.blocks = slices.Insert(k.blocks, at, event.Block)
	}
	if !event.Disconnected {
		k.blocks = k.blocks[max(len(k.blocks)-reorgReach, 0):]
	}
	for _, tx := range event.Txs {
		id := tx.TxHash()
		for i, out := range tx.TxOut {
			if k.scripts[string(out.PkScript)] {
				k.outputs[wire.OutPoint{Hash: id, Index: uint32(i)}] = out.PkScript
			}
		}
	}
}

func (k *known) find(height int32) (index int, found bool) {
	byHeight := func(block spvnode.BlockHeader, height int32) int { return cmp.Compare(block.Height, height) }
	return slices.BinarySearchFunc(k.blocks, height, byHeight)
}

// tip returns false if the wallet has been told of no block.
func (k *known) tip() (spvnode.BlockHeader, bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.blocks) == 0 {
		return spvnode.BlockHeader{}, false
	}
	return k.blocks[len(k.blocks)-1], true
}

// undoneBy returns the wallet's blocks that a block of the best chain rules out, lowest first.
func (k *known) undoneBy(block spvnode.BlockHeader) []spvnode.BlockHeader {
	k.mu.Lock()
	defer k.mu.Unlock()
	at, found := k.find(block.Height)
	if !found || k.blocks[at].Hash == block.Hash {
		return nil
	}
	return slices.Clone(k.blocks[at:])
}

// goBackTo makes fork the wallet's last block.
func (k *known) goBackTo(fork spvnode.BlockHeader) {
	k.mu.Lock()
	defer k.mu.Unlock()
	at, _ := k.find(fork.Height)
	k.blocks = append(k.blocks[:at], fork)
}
