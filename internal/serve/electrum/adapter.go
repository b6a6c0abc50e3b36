package electrum

import (
	"context"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// A fresh fee estimate costs a few whole blocks, which take long over Tor.
const (
	feesOutdatedAfter = time.Hour
	samplingTimeout   = 3 * time.Minute
)

// engineNode is a [Node] on the real engine.
type engineNode struct {
	engine *node.Node
	index  *scriptIndex
}

// Open returns a *spvnode.Node as the server needs it. From then on the node fetches
// every header from the genesis block, as wallets ask for any.
func Open(public node.Holder) (Node, error) {
	engine := node.Of(public)
	return node.Update(engine, func(s *node.State, _ *store.Batch) (Node, error) {
		index := newScriptIndex(s.Ledger)
		s.Observe(index.note)
		s.Scanner.WantHeaders(s.Params.GenesisBlock.Header.Timestamp)
		return &engineNode{engine: engine, index: index}, nil
	})
}

func (n *engineNode) Params() *chaincfg.Params { return n.engine.Params }

func (n *engineNode) Read(f func(Snapshot)) error {
	return n.engine.Read(func(s *node.State) error {
		f(stateSnapshot{state: s, scripts: n.index.scripts})
		return nil
	})
}

func (n *engineNode) Wait(ctx context.Context, done func(Snapshot) bool) error {
	return n.engine.Wait(ctx, func(s *node.State) (bool, error) {
		return done(stateSnapshot{state: s, scripts: n.index.scripts}), nil
	})
}

func (n *engineNode) Changes() Changes {
	// This may run again after a repair, which marks everything as changed. A failed
	// node has no changes.
	changes, _ := node.Read(n.engine, func(*node.State) (Changes, error) { return n.index.takeChanges(), nil })
	return changes
}

func (n *engineNode) Broadcast(raw []byte) error {
	_, err := n.engine.Broadcast(raw)
	return err
}

func (n *engineNode) Withdraw(id chainhash.Hash) error {
	return n.engine.Update(func(s *node.State, b *store.Batch) error {
		s.Ledger.Withdraw(id)
		b.Durable = true
		return nil
	})
}

func (n *engineNode) Fees() (Fees, error) {
	return node.Read(n.engine, func(s *node.State) (Fees, error) {
		estimate := s.FeeEstimate()
		return Fees{
			Fast:     estimate.Fast.Float(),
			Normal:   estimate.Normal.Float(),
			Slow:     estimate.Slow.Float(),
			Minimum:  estimate.Floor.Float(),
			Outdated: len(estimate.Blocks) == 0 || time.Since(estimate.Blocks[0].Time) > feesOutdatedAfter,
		}, nil
	})
}

func (n *engineNode) SampleFees(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, samplingTimeout)
	defer cancel()
	_, _, err := n.engine.SampleFees(ctx)
	return err
}

func (n *engineNode) Warn(text string) { n.engine.SetWarning("electrum", text) }

// stateSnapshot is a [Snapshot] of the engine's state.
type stateSnapshot struct {
	state   *node.State
	scripts map[ScriptHash][]byte
}

func (s stateSnapshot) Following() bool {
	return s.state.Running() && s.state.Following() && s.state.Chain.Base() == 0
}

func (s stateSnapshot) Height() int32 { return s.state.Chain.Height() }

func (s stateSnapshot) Header(height int32) wire.BlockHeader { return s.state.Chain.Header(height) }

func (s stateSnapshot) Script(hash ScriptHash) Script {
	script := s.scripts[hash]
	if script == nil {
		return Script{Scanned: s.state.Synced("")}
	}
	return Script{
		Bytes:   script,
		Scanned: s.state.Covers(script),
		NearEnd: len(placesNearEnd(s.state.Ledger, script)) > 0,
	}
}

func (s stateSnapshot) History(script []byte) (txs []Tx, coins []Coin) {
	for _, e := range s.state.Ledger.ScriptHistory(script) {
		switch e.Status {
		case wallet.Confirmed:
			txs = append(txs, Tx{ID: e.ID, Block: e.Block})
		case wallet.Pending:
			txs = append(txs, Tx{ID: e.ID, Msg: s.state.Ledger.Record(e.ID).Tx})
		}
	}
	for _, c := range s.state.View("").ScriptCoins(script) {
		coin := Coin{OutPoint: c.OutPoint, Value: c.Value}
		if c.Block != nil {
			coin.Height = c.Block.Height
		}
		coins = append(coins, coin)
	}
	return txs, coins
}

func (s stateSnapshot) Tx(id chainhash.Hash) (Tx, bool) {
	status := s.state.Ledger.Status(id)
	if status != wallet.Confirmed && status != wallet.Pending {
		return Tx{}, false
	}
	r := s.state.Ledger.Record(id)
	if r == nil { // damaged, and about to be repaired
		return Tx{}, false
	}
	return Tx{ID: id, Msg: r.Tx, Block: r.Block}, true
}

func (s stateSnapshot) Outcome(id chainhash.Hash) ledger.Outcome {
	return s.state.Ledger.Outcome(id)
}

func (s stateSnapshot) Fee(id chainhash.Hash) (int64, bool) { return s.state.Ledger.Fee(id) }

func (s stateSnapshot) Spenders(coin wire.OutPoint) []chainhash.Hash {
	return s.state.Ledger.Spenders(coin)
}
