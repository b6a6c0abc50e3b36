// Package shop_test follows payments from a peer to a program's events.
package shop_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// patience is for a whole test, and is only ever used up by a failing one.
const patience = 5 * time.Minute

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A shop is a node that watches one wallet of a chain.
type shop struct {
	*spvnode.Node
	t       *testing.T
	ctx     context.Context
	dir     string
	chain   *testnet.Chain
	wallet  *testnet.Wallet
	options spvnode.SyncOptions
	btcd    *testnet.Btcd // if that is its peer
}

var testsBegan = time.Now()

// newChain begins with the same blocks at every call.
func newChain() *testnet.Chain {
	return testnet.NewChain(testnet.ChainOptions{Seed: 1, Now: testsBegan})
}

func newShop(t *testing.T, peers int) *shop {
	t.Parallel()
	s := &shop{t: t, dir: t.TempDir(), chain: newChain()}
	s.wallet = s.chain.NewWallet(testnet.P2WPKH)
	for range peers {
		peer := must(testnet.StartPeer(s.chain, testnet.PeerOptions{}))
		t.Cleanup(func() { peer.Close() })
		s.options.Connect = append(s.options.Connect, peer.Addr())
	}
	if peers == 0 {
		s.btcd = must(testnet.StartBtcd(t.Context(), testnet.BtcdOptions{}))
		t.Cleanup(func() { s.btcd.Close() })
		s.options.Connect = []string{s.btcd.Addr()}
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience) // from here, as btcd may have had to be compiled
	t.Cleanup(cancel)
	s.ctx = ctx
	s.open()
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	must(s.Watch(spvnode.WatchRequest{Item: s.wallet.Descriptor()}))
	return s
}

func (s *shop) open() {
	s.Node = must(spvnode.Open(spvnode.Config{Network: "regtest", DataDir: s.dir}))
}

func (s *shop) restart() {
	require.NoError(s.t, s.Close())
	s.open()
}

func (s *shop) sync() {
	if s.btcd != nil {
		require.NoError(s.t, s.btcd.Sync(s.ctx, s.chain))
	}
	must(s.Sync(s.ctx, s.options))
}

func (s *shop) run() {
	go func(node *spvnode.Node) { assert.NoError(s.t, node.Run(s.ctx, s.options)) }(s.Node)
	require.NoError(s.t, s.WaitSynced(s.ctx, ""))
}

func (s *shop) broadcast(tx *wire.MsgTx) {
	var raw bytes.Buffer
	require.NoError(s.t, tx.Serialize(&raw))
	must(s.Broadcast(raw.Bytes()))
}

func (s *shop) events() (events []spvnode.Event) {
	last := must(s.Status()).LastEvent
	for after := uint64(0); after < last; after++ {
		for event, err := range s.Events(s.ctx, after) {
			if !errors.Is(err, spvnode.ErrEventsLost) { // to damage
				events = append(events, must(event, err))
			}
			break
		}
	}
	return events
}

// typesOf returns the types of a transaction's events, with the reorgs among them.
func (s *shop) typesOf(tx *wire.MsgTx) (types []spvnode.EventType) {
	for _, e := range s.events() {
		if e.TxID == tx.TxID() || e.Type == spvnode.EventReorg {
			types = append(types, e.Type)
		}
	}
	return types
}

// want checks the balance, and that the last event of each transaction gives the history.
func (s *shop) want(confirmed, unconfirmed int64) {
	s.t.Helper()
	b := must(s.Balance(""))
	require.Equal(s.t, [2]int64{confirmed, unconfirmed}, [2]int64{b.Confirmed, b.Unconfirmed})
	type line struct {
		status string
		net    int64
	}
	told, history := make(map[string]line), make(map[string]line)
	for _, e := range s.events() {
		switch told[e.TxID] = (line{string(e.Type), e.Net}); e.Type {
		case spvnode.EventSeen:
			told[e.TxID] = line{string(wallet.Pending), e.Net}
		case spvnode.EventSettled:
			told[e.TxID] = line{string(wallet.Confirmed), e.Net}
		case spvnode.EventRemoved, spvnode.EventTip, spvnode.EventReorg:
			delete(told, e.TxID)
		}
	}
	for _, tx := range must(s.History("")) {
		history[tx.TxID] = line{string(tx.Status), tx.Net}
	}
	require.Equal(s.t, history, told)
}

func (s *shop) status(tx *wire.MsgTx) wallet.Status {
	for _, entry := range must(s.History("")) {
		if entry.TxID == tx.TxID() {
			return entry.Status
		}
	}
	return ""
}

// damageLedger changes a byte of a stored transaction, if the node is closed.
func (s *shop) damageLedger(tx *wire.MsgTx) {
	var raw bytes.Buffer
	require.NoError(s.t, tx.SerializeNoWitness(&raw))
	for _, path := range must(filepath.Glob(filepath.Join(s.dir, "regtest/store/ledger/*.ldb"))) {
		data := must(os.ReadFile(path))
		if at := bytes.Index(data, raw.Bytes()); at >= 0 {
			data[at] ^= 1
			require.NoError(s.t, os.WriteFile(path, data, 0o600))
			return
		}
	}
	s.t.Fatal("the transaction is in no table")
}
