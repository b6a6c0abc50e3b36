package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

// MaxBlocks is the most blocks that one request mines or undoes.
const MaxBlocks = 1000

// An Action is something that a kept demo can do to its chain.
type Action string

// The actions, with the fields of a [Request] that each reads.
const (
	Pay         Action = "pay"          // Address and Amount
	Mine        Action = "mine"         // Blocks
	Reorg       Action = "reorg"        // Blocks
	DoubleSpend Action = "double-spend" // TxID
)

// A Request asks a kept demo for an action.
type Request struct {
	Action  Action
	Address string
	Amount  int64
	Blocks  int
	TxID    string
}

// An Outcome is what came of a [Request].
type Outcome struct {
	TxID   string `json:"txid,omitempty"`   // of the payment, or of the rival that takes its coins
	Mined  bool   `json:"mined,omitempty"`  // that transaction is in a block
	Undone int    `json:"undone,omitempty"` // blocks that left the chain
	Height int32  `json:"height"`
	Error  string `json:"error,omitempty"`
}

// A miner changes the demo's chain, and keeps the full node up with it. It is not
// safe for concurrent use.
type miner struct {
	chain    *testnet.Chain
	node     fullNode
	payments map[string]*wire.MsgTx // that it has made, by txid
}

func newMiner(chain *testnet.Chain, node fullNode) *miner {
	return &miner{chain: chain, node: node, payments: map[string]*wire.MsgTx{}}
}

func (m *miner) do(ctx context.Context, request Request) (Outcome, error) {
	switch request.Action {
	case Pay:
		return m.pay(ctx, request.Address, request.Amount)
	case Mine:
		return Outcome{}, m.mine(ctx, request.Blocks)
	case Reorg:
		return m.reorg(ctx, request.Blocks)
	case DoubleSpend:
		return m.doubleSpend(ctx, request.TxID)
	}
	return Outcome{}, errors.New("the demo was started by another version of spvnode: start it again")
}

func (m *miner) pay(ctx context.Context, address string, amount int64) (Outcome, error) {
	tx, err := m.chain.PayAddress(address, amount)
	if err != nil {
		return Outcome{}, err
	}
	if err := m.chain.Broadcast(tx); err != nil {
		return Outcome{}, err
	}
	m.payments[tx.TxID()] = tx
	return Outcome{TxID: tx.TxID()}, m.node.Sync(ctx)
}

func (m *miner) mine(ctx context.Context, blocks int) error {
	if err := m.node.MineMempool(ctx); err != nil {
		return err
	}
	m.chain.MineBlocks(min(blocks, MaxBlocks)-1, 0)
	return m.node.Sync(ctx)
}

// reorg replaces the last blocks with one more of its own, the first of which holds txs.
func (m *miner) reorg(ctx context.Context, blocks int, txs ...*wire.MsgTx) (Outcome, error) {
	_, height := m.chain.Tip()
	most := min(int(height)-testnet.BaseHeight, MaxBlocks)
	if blocks < 1 || blocks > most {
		return Outcome{}, fmt.Errorf("that would undo %s, and at most %s can be undone",
			units.Plural(blocks, "block"), units.Count(most))
	}
	m.chain.Reorg(blocks, txs...)
	return Outcome{Undone: blocks}, m.node.Sync(ctx)
}

// doubleSpend sends a payment's coins to a stranger. If the payment is in a block, it
// also undoes that block.
func (m *miner) doubleSpend(ctx context.Context, txid string) (Outcome, error) {
	payment := m.payments[strings.ToLower(txid)]
	if payment == nil {
		return Outcome{}, errors.New("only a payment made by `spvnode demo pay` can be double-spent: " +
			"give the txid that it printed")
	}
	if !coversRivalFee(payment) {
		return Outcome{}, errors.New("the payment's coins are too small to pay a rival's fee: try a larger one")
	}
	pending := holds(m.chain.Mempool(), payment)
	confirmations := m.confirmations(payment)
	if !pending && confirmations == 0 {
		return Outcome{}, errors.New("that payment has been double-spent already")
	}

	rival := m.chain.DoubleSpend(payment)
	if !pending {
		outcome, err := m.reorg(ctx, confirmations, rival)
		outcome.TxID = rival.TxID()
		outcome.Mined = true
		return outcome, err
	}
	if err := m.chain.Broadcast(rival); err != nil {
		return Outcome{}, err
	}
	if err := m.node.Sync(ctx); err == nil {
		return Outcome{TxID: rival.TxID()}, nil
	}
	// btcd keeps a payment whose descendants pay more than the rival. A miner need not.
	m.chain.Mine(rival)
	return Outcome{TxID: rival.TxID(), Mined: true}, m.node.Sync(ctx)
}

func coversRivalFee(payment *wire.MsgTx) bool {
	const feePerInput = 5000 // more than the chain's rivals pay
	var total int64
	for _, out := range payment.TxOut {
		total += out.Value
	}
	return total >= feePerInput*int64(len(payment.TxIn))
}

// confirmations is 0 for a transaction that is not in the best chain.
func (m *miner) confirmations(tx *wire.MsgTx) int {
	_, tip := m.chain.Tip()
	for height := tip; height > testnet.BaseHeight; height-- {
		if holds(m.chain.Block(height).Transactions, tx) {
			return int(tip-height) + 1
		}
	}
	return 0
}

func holds(txs []*wire.MsgTx, wanted *wire.MsgTx) bool {
	return slices.ContainsFunc(txs, func(tx *wire.MsgTx) bool {
		sameCoin := tx.TxIn[0].PreviousOutPoint == wanted.TxIn[0].PreviousOutPoint // far quicker than a hash
		return sameCoin && tx.TxHash() == wanted.TxHash()
	})
}
