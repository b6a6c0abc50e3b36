// Package shop_test follows payments from a peer to a program's events.
package shop_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/wallet"
)

// A shop is a node that watches the wallet of a world, with its peers.
type shop struct {
	*world.Node
	world *world.World
	peers []world.Server
	btcd  *world.FullNode // if that is its peer
}

// inShop runs a test in virtual time, for a shop with one scripted peer.
func inShop(t *testing.T, test func(*testing.T, *shop)) {
	t.Helper()
	world.Run(t, func(t *testing.T, w *world.World) {
		test(t, &shop{Node: w.WalletNode(t, spvnode.Auto), world: w, peers: []world.Server{w.HonestPeer(t)}})
	})
}

// newShopBesideBtcd returns a shop whose peer is a real btcd.
func newShopBesideBtcd(t *testing.T) *shop {
	t.Parallel()
	w := world.Real()
	btcd := w.Btcd(t)
	return &shop{Node: w.WalletNode(t, spvnode.Auto), world: w, peers: []world.Server{btcd}, btcd: btcd}
}

func (s *shop) sync() {
	s.T.Helper()
	if s.btcd != nil {
		s.btcd.CatchUp(s.T)
	}
	s.SyncWith(s.peers...)
}

func (s *shop) run() {
	s.T.Helper()
	s.Follow(s.peers...)
	require.NoError(s.T, s.WaitSynced(s.T.Context(), ""))
}

// events returns all that are stored.
func (s *shop) events() []spvnode.Event {
	var events []spvnode.Event
	last := s.MustStatus().LastEvent
	for after := uint64(0); after < last; after++ {
		for event, err := range s.Events(s.T.Context(), after) {
			if !errors.Is(err, spvnode.ErrEventsLost) { // to damage
				events = append(events, world.Must(event, err))
			}
			break
		}
	}
	return events
}

// typesOf returns the types of a transaction's events, with the reorgs among them.
func (s *shop) typesOf(tx *wire.MsgTx) []spvnode.EventType {
	var types []spvnode.EventType
	for _, e := range s.events() {
		if e.TxID == tx.TxID() || e.Type == spvnode.EventReorg {
			types = append(types, e.Type)
		}
	}
	return types
}

// want checks the balance, and that the last event of each transaction gives the history.
func (s *shop) want(confirmed, unconfirmed int64) {
	s.T.Helper()
	balance := world.Must(s.Balance(""))
	require.Equal(s.T, confirmed, balance.Confirmed, "confirmed")
	require.Equal(s.T, unconfirmed, balance.Unconfirmed, "unconfirmed")

	type line struct {
		status wallet.Status
		net    int64
	}
	told := make(map[string]line)
	for _, e := range s.events() {
		switch e.Type {
		case spvnode.EventSeen:
			told[e.TxID] = line{status: wallet.Pending, net: e.Net}
		case spvnode.EventSettled:
			told[e.TxID] = line{status: wallet.Confirmed, net: e.Net}
		case spvnode.EventRemoved, spvnode.EventTip, spvnode.EventReorg:
			delete(told, e.TxID)
		default:
			told[e.TxID] = line{status: wallet.Status(e.Type), net: e.Net}
		}
	}
	history := make(map[string]line)
	for _, tx := range world.Must(s.History("")) {
		history[tx.TxID] = line{status: tx.Status, net: tx.Net}
	}
	require.Equal(s.T, history, told)
}

func (s *shop) status(tx *wire.MsgTx) wallet.Status {
	for _, entry := range world.Must(s.History("")) {
		if entry.TxID == tx.TxID() {
			return entry.Status
		}
	}
	return ""
}

// damageLedger changes a byte of a stored transaction, if the node is closed.
func (s *shop) damageLedger(tx *wire.MsgTx) {
	var raw bytes.Buffer
	require.NoError(s.T, tx.SerializeNoWitness(&raw))
	for _, path := range world.Must(filepath.Glob(filepath.Join(s.Config.DataDir, "regtest/store/ledger/*.ldb"))) {
		data := world.Must(os.ReadFile(path))
		if at := bytes.Index(data, raw.Bytes()); at >= 0 {
			data[at] ^= 1
			require.NoError(s.T, os.WriteFile(path, data, 0o600))
			return
		}
	}
	s.T.Fatal("the transaction is in no table")
}
