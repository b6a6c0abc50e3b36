package electrum

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// A fakeNode is a node whose state a test sets by hand, inside change.
type fakeNode struct {
	mu      sync.Mutex
	changed chan struct{} // closed by the next change; nil while nobody waits
	fakeState
}

type fakeState struct {
	following bool
	scanning  bool // something, so a script that is not watched may yet be
	headers   []wire.BlockHeader
	scripts   map[ScriptHash]Script
	txs       map[chainhash.Hash]Tx
	changes   Changes
	fees      Fees

	widened    []ScriptHash
	broadcasts [][]byte
	samplings  int
	warning    string
}

func newFakeNode() *fakeNode {
	n := &fakeNode{fakeState: fakeState{
		following: true, headers: []wire.BlockHeader{chaincfg.RegressionNetParams.GenesisBlock.Header},
		scripts: make(map[ScriptHash]Script), txs: make(map[chainhash.Hash]Tx),
		fees: Fees{Minimum: 1},
	}}
	n.mine(10, 0)
	return n
}

func (n *fakeNode) change(f func(*fakeState)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f(&n.fakeState)
	if n.changed != nil {
		close(n.changed)
		n.changed = nil
	}
}

// look is change without waking anybody.
func (n *fakeNode) look(f func(*fakeState)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f(&n.fakeState)
}

func (n *fakeNode) Wait(ctx context.Context, done func(Snapshot) bool) error {
	for {
		var met bool
		var changed chan struct{}
		n.look(func(s *fakeState) {
			if n.changed == nil {
				n.changed = make(chan struct{})
			}
			changed = n.changed
			met = done(s)
		})
		if met {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (n *fakeNode) WidenUnscanned(context.Context) error { return nil }
func (n *fakeNode) Withdraw(chainhash.Hash) error        { return nil }

func (s *fakeState) Outcome(chainhash.Hash) ledger.Outcome {
	return ledger.Outcome{State: ledger.StateInMempool}
}
func (s *fakeState) Fee(chainhash.Hash) (int64, bool)        { return 0, false }
func (s *fakeState) Spenders(wire.OutPoint) []chainhash.Hash { return nil }

func (n *fakeNode) state() (s fakeState) {
	n.look(func(now *fakeState) { s = *now })
	return s
}

func (n *fakeNode) Params() *chaincfg.Params { return &chaincfg.RegressionNetParams }

func (n *fakeNode) Read(f func(Snapshot)) error {
	n.look(func(s *fakeState) { f(s) })
	return nil
}

func (n *fakeNode) Changes() (changes Changes) {
	n.look(func(s *fakeState) {
		changes = s.changes
		s.changes = Changes{}
	})
	return changes
}

func (n *fakeNode) Widen(_ context.Context, script ScriptHash) error {
	n.change(func(s *fakeState) { s.widened = append(s.widened, script) })
	return nil
}

func (n *fakeNode) Broadcast(raw []byte) error {
	n.change(func(s *fakeState) { s.broadcasts = append(s.broadcasts, raw) })
	return nil
}

func (n *fakeNode) Fees() (Fees, error) { return n.state().fees, nil }
func (n *fakeNode) Warn(text string)    { n.look(func(s *fakeState) { s.warning = text }) }

func (n *fakeNode) SampleFees(context.Context) error {
	n.change(func(s *fakeState) { s.samplings++ })
	return nil
}

func (s *fakeState) Following() bool                      { return s.following }
func (s *fakeState) Height() int32                        { return int32(len(s.headers) - 1) }
func (s *fakeState) Header(height int32) wire.BlockHeader { return s.headers[height] }

func (s *fakeState) Script(of ScriptHash) Script {
	if script, ok := s.scripts[of]; ok {
		return script
	}
	return Script{Scanned: !s.scanning}
}

func (s *fakeState) Tx(id chainhash.Hash) (Tx, bool) {
	tx, ok := s.txs[id]
	return tx, ok
}

func (s *fakeState) History(script []byte) (history []Tx, coins []Coin) {
	spent := make(map[wire.OutPoint]bool)
	for _, tx := range s.txs {
		if !slices.Contains(s.touchedBy(tx.Msg), HashOf(script)) {
			continue
		}
		c := Coin{OutPoint: wire.OutPoint{Hash: tx.ID}, Value: tx.Msg.TxOut[0].Value}
		paid := bytes.Equal(tx.Msg.TxOut[0].PkScript, script)
		if tx.Block != nil {
			spent[tx.Msg.TxIn[0].PreviousOutPoint] = true
			c.Height = tx.Block.Height
			tx.Msg = nil
		}
		history = append(history, tx)
		if paid {
			coins = append(coins, c)
		}
	}
	return history, slices.DeleteFunc(coins, func(c Coin) bool { return spent[c.OutPoint] })
}

func (s *fakeState) touchedBy(tx *wire.MsgTx) (scripts []ScriptHash) {
	for _, out := range tx.TxOut {
		scripts = append(scripts, HashOf(out.PkScript))
	}
	for _, in := range tx.TxIn {
		if parent, ok := s.txs[in.PreviousOutPoint.Hash]; ok {
			scripts = append(scripts, HashOf(parent.Msg.TxOut[in.PreviousOutPoint.Index].PkScript))
		}
	}
	return scripts
}

// mine adds empty blocks. The nonce tells rival branches apart.
func (s *fakeState) mine(blocks int, nonce uint32) {
	for range blocks {
		tip := s.headers[len(s.headers)-1]
		s.headers = append(s.headers,
			wire.BlockHeader{PrevBlock: tip.BlockHash(), Timestamp: tip.Timestamp.Add(time.Minute), Nonce: nonce})
	}
}

func (s *fakeState) watch(script Script) {
	s.scripts[HashOf(script.Bytes)] = script
	s.changes.All = true
}

// put stores a transaction at a height, or as pending at 0.
func (s *fakeState) put(msg *wire.MsgTx, height int32) {
	tx := Tx{ID: msg.TxHash(), Msg: msg}
	if height > 0 {
		tx.Block = &wallet.Placement{
			Height: height,
			Hash:   s.headers[height].BlockHash(),
			Time:   s.headers[height].Timestamp.Unix(),
		}
	}
	s.txs[tx.ID] = tx
	s.changes.Scripts = append(s.changes.Scripts, s.touchedBy(msg)...)
}

func (s *fakeState) drop(msg *wire.MsgTx) {
	s.changes.Scripts = append(s.changes.Scripts, s.touchedBy(msg)...)
	delete(s.txs, msg.TxHash())
}

// testScript returns a P2WPKH script, and its hash as a client writes it.
func testScript(n byte) (script []byte, scripthash string) {
	script = append([]byte{0, 20}, bytes.Repeat([]byte{n}, 20)...)
	return script, chainhash.HashH(script).String()
}

// watched adds a script that is scanned.
func (n *fakeNode) watched(number byte) (script []byte, scripthash string) {
	script, scripthash = testScript(number)
	n.change(func(s *fakeState) { s.watch(Script{Bytes: script, Scanned: true}) })
	return script, scripthash
}

// pay returns a transaction that spends output 0 of parent, or a stranger's coin if that is nil.
func pay(parent *wire.MsgTx, script []byte, value int64) *wire.MsgTx {
	from := wire.OutPoint{Hash: chainhash.HashH(script), Index: uint32(value)}
	if parent != nil {
		from = wire.OutPoint{Hash: parent.TxHash()}
	}
	return &wire.MsgTx{
		Version: 2,
		TxIn:    []*wire.TxIn{{PreviousOutPoint: from}},
		TxOut:   []*wire.TxOut{{Value: value, PkScript: script}},
	}
}
