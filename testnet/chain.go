package testnet

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// BaseHeight is the height of a new chain. The blocks up to it hold only
// coinbases, which by then are old enough to fund all that follows.
const BaseHeight = 110

const (
	// maxHistory keeps the oldest block later than every rule that starts on a date.
	maxHistory = 10 * 365 * 24 * time.Hour
	// blocksPerSecond is as fast as the median time rule lets dates advance.
	blocksPerSecond = 5
)

// ChainOptions configure [NewChain]. The zero value is ready to use.
type ChainOptions struct {
	// Seed decides all keys and transactions.
	Seed uint64
	// History is how many blocks after BaseHeight lie in the past, ten minutes
	// apart (closer if that would take over ten years). Later blocks are dated
	// from Now on, five a second, so nodes accept 36,000 of them at once.
	History int
	// Now defaults to the clock. Set it as well as Seed for the same block hashes.
	Now time.Time
	// Params defaults to regtest, the only network that StartBtcd runs. Others
	// need a difficulty low enough to mine.
	Params *chaincfg.Params
}

// Chain is a block tree with a mempool, and the means to add to both. It does
// not validate what it is given to mine; btcd does.
type Chain struct {
	params *chaincfg.Params

	mu        sync.Mutex // also guards the sessions of peers that serve tree
	tree      *simnet.Tree
	listeners map[chan<- struct{}]bool
	head      *simnet.Block // the next block's parent; nil if the chain is read-only
	now       time.Time
	nowHeight int32
	source    *rand.ChaCha8
	rand      *rand.Rand
	wallets   []*Wallet
	faucet    faucet
	traffic   traffic
	inputs    map[chainhash.Hash][]Coin // of each transaction built, for DoubleSpend
}

// NewChain returns a chain at [BaseHeight].
func NewChain(options ChainOptions) *Chain {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], options.Seed)
	params := cmp.Or(options.Params, &chaincfg.RegressionNetParams)
	c := &Chain{
		params:    params,
		tree:      simnet.NewTree(params),
		now:       options.Now,
		nowHeight: int32(BaseHeight + max(options.History, 0)),
		source:    rand.NewChaCha8(seed),
		inputs:    map[chainhash.Hash][]Coin{},
	}
	if c.now.IsZero() {
		c.now = time.Now()
	}
	c.rand = rand.New(c.source)
	c.head = c.tree.Tip()
	c.fundFaucet()
	c.fundTraffic()
	for c.head.Height < BaseHeight {
		c.mine(nil, nil)
	}
	return c
}

// edit locks the chain for a change. The function it returns unlocks it and
// wakes the peers that serve it.
func (c *Chain) edit() (done func()) {
	c.mu.Lock()
	if c.head == nil {
		c.mu.Unlock()
		panic("testnet: the mainnet chain is read-only")
	}
	return func() {
		for listener := range c.listeners {
			wake(listener)
		}
		c.mu.Unlock()
	}
}

func (c *Chain) listen(changed chan<- struct{}) (stop func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.listeners == nil {
		c.listeners = map[chan<- struct{}]bool{}
	}
	c.listeners[changed] = true
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.listeners, changed)
	}
}

// Params returns the chain's network.
func (c *Chain) Params() *chaincfg.Params { return c.params }

// Tip returns the hash and height of the best chain's last block.
func (c *Chain) Tip() (chainhash.Hash, int32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tree.Tip().Hash, c.tree.Tip().Height
}

// Block returns the best chain's block at a height, or nil. Do not change it.
func (c *Chain) Block(height int32) *wire.MsgBlock {
	c.mu.Lock()
	defer c.mu.Unlock()
	if best := c.tree.Best(); height >= 0 && int(height) < len(best) {
		return best[height].Msg
	}
	return nil
}

// Mine adds a block of exactly these transactions, parents first.
func (c *Chain) Mine(txs ...*wire.MsgTx) *wire.MsgBlock {
	defer c.edit()()
	return c.mine(nil, txs)
}

// MineTo is like [Chain.Mine], with a coinbase that pays the subsidy to script.
// On regtest that is 50 BTC, halved every 150 blocks.
func (c *Chain) MineTo(script []byte, txs ...*wire.MsgTx) *wire.MsgBlock {
	defer c.edit()()
	return c.mine([]*wire.TxOut{wire.NewTxOut(c.tree.Subsidy(c.head.Height+1), script)}, txs)
}

// MineBlocks adds blocks that each hold, beside the coinbase, the given number
// of strangers' transactions.
func (c *Chain) MineBlocks(blocks, strangers int) {
	for range blocks {
		c.MineAmong(strangers)
	}
}

// MineAmong adds a block in which txs, in their order, are scattered among the
// given number of strangers' transactions. These average 240 bytes, pay
// distinct scripts of the usual types and need no signature check.
func (c *Chain) MineAmong(strangers int, txs ...*wire.MsgTx) *wire.MsgBlock {
	defer c.edit()()
	all := make([]*wire.MsgTx, 0, strangers+len(txs))
	for left := cap(all); left > 0; left-- {
		if len(txs) > 0 && c.rand.IntN(left) < len(txs) {
			all = append(all, txs[0])
			txs = txs[1:]
		} else {
			all = append(all, c.strangersTx())
		}
	}
	return c.mine(nil, all)
}

// MineMempool adds a block of the transactions in the chain's mempool.
func (c *Chain) MineMempool() *wire.MsgBlock {
	defer c.edit()()
	return c.mine(nil, c.mempool())
}

func (c *Chain) mine(rewards []*wire.TxOut, txs []*wire.MsgTx) *wire.MsgBlock {
	height := c.head.Height + 1
	if rewards == nil {
		rewards = []*wire.TxOut{wire.NewTxOut(c.tree.Subsidy(height), c.strangersScript())}
	}
	c.head = c.tree.MineTo(c.head, c.timeAt(height), rewards, txs...)
	c.traffic.endBlock()
	c.faucet.collectChange(c.head)
	return c.head.Msg
}

func (c *Chain) timeAt(height int32) time.Time {
	ahead := time.Duration(height - c.nowHeight)
	if ahead > 0 {
		return c.now.Add(ahead * time.Second / blocksPerSecond)
	}
	return c.now.Add(ahead * min(c.params.TargetTimePerBlock, maxHistory/time.Duration(c.nowHeight)))
}

// Fork steps back depth blocks, to [BaseHeight] at the lowest, and mines on from
// there. The new branch becomes the best chain once it has more work.
func (c *Chain) Fork(depth int) {
	defer c.edit()()
	c.fork(depth)
}

func (c *Chain) fork(depth int) {
	if most := int(c.head.Height) - BaseHeight; depth < 0 || depth > most {
		panic(fmt.Sprintf("testnet: cannot fork %d blocks deep: only %d were mined after BaseHeight", depth, most))
	}
	c.head = c.tree.Ancestor(c.head, c.head.Height-int32(depth))
	c.traffic.rewind(c.head.Height)
	c.faucet.rewind(c.head.Height)
}

// Reorg replaces the last depth blocks with a branch just long enough to win,
// whose first block holds txs. As in a real node, the transactions of the old
// blocks return to the mempool unless the new branch mines or contradicts them.
func (c *Chain) Reorg(depth int, txs ...*wire.MsgTx) {
	defer c.edit()()
	c.fork(depth)
	c.mine(nil, txs)
	for c.tree.Tip() != c.head {
		c.mine(nil, nil)
	}
}

// Broadcast puts transactions in the mempool, where each replaces any that
// spend the same coins. It fails for one that is already there or mined, or
// whose coins are spent on the best chain.
func (c *Chain) Broadcast(txs ...*wire.MsgTx) error {
	defer c.edit()()
	for _, tx := range txs {
		if err := c.tree.Accept(tx); err != nil {
			return fmt.Errorf("broadcast %v: %w", tx.TxHash(), err)
		}
	}
	return nil
}

// Mempool returns the unconfirmed transactions, parents first: those broadcast,
// relayed to a scripted peer, or undone by a reorg (but not strangers').
func (c *Chain) Mempool() []*wire.MsgTx {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.mempool()
}

func (c *Chain) mempool() []*wire.MsgTx {
	return slices.DeleteFunc(c.tree.Mempool(), isStrangersTx)
}
