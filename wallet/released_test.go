package wallet_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/ledgertest"
	"github.com/spvnode/spvnode/wallet"
)

// changes are the calls that a Wallet and the node's ledger have in common.
type changes interface {
	Offer(tx *wire.MsgTx, height int32, now time.Time) *wallet.Record
	Submit(tx *wire.MsgTx, height int32, now time.Time) *wallet.Record
	Confirm(tx *wire.MsgTx, at wallet.Placement) (*wallet.Record, error)
	Rewind(height int32, now time.Time) error
	Forget(id chainhash.Hash)
}

// A Wallet's callers have no way to say what peers hold, and rely on its released
// answers. These are the cases in which the node's ledger would give them others.
func TestWalletKeepsItsReleasedAnswersWhereTheNodeDiffers(t *testing.T) {
	params := &chaincfg.RegressionNetParams
	master, err := hdkeychain.NewMaster(make([]byte, 32), params)
	require.NoError(t, err)
	key, err := master.Neuter()
	require.NoError(t, err)
	descriptors, _, err := wallet.ParseItem(fmt.Sprintf("wpkh(%s/0/*)", key), params)
	require.NoError(t, err)
	watches := []wallet.Watch{{Wallet: "a", Descriptor: descriptors[0].String()}}
	pay := func(from chainhash.Hash, index uint32, value int64) *wire.MsgTx {
		scripts, err := descriptors[0].Scripts(index)
		require.NoError(t, err)
		in := &wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: from}}
		return &wire.MsgTx{TxIn: []*wire.TxIn{in}, TxOut: []*wire.TxOut{wire.NewTxOut(value, scripts[0])}}
	}
	now := time.Unix(1_800_000_000, 0)
	funding := pay(chainhash.Hash{1}, 0, 1000)
	spend := pay(funding.TxHash(), 1, 900)

	for name, c := range map[string]struct {
		do               func(changes)
		released, ofNode int64 // the unconfirmed balance
	}{
		"a reorg undoes a payment": {released: 1000, ofNode: 0, do: func(w changes) {
			require.NoError(t, w.Rewind(0, now))
		}},
		"we submit a payment to us": {released: 500, ofNode: 0, do: func(w changes) {
			w.Submit(pay(chainhash.Hash{2}, 1, 500), 1, now)
		}},
		"we submit a rival with less fee": {released: -50, ofNode: -100, do: func(w changes) {
			w.Submit(spend, 1, now)
			w.Submit(pay(funding.TxHash(), 1, 950), 1, now)
		}},
		"a pending payment bridges the gap to another": {released: 1, ofNode: 3, do: func(w changes) {
			w.Offer(pay(chainhash.Hash{2}, 20, 1), 1, now)
			w.Offer(pay(chainhash.Hash{3}, 40, 2), 1, now)
		}},
		"the parent of our broadcast is forgotten": {released: 800, ofNode: 0, do: func(w changes) {
			w.Submit(spend, 1, now)
			w.Submit(pay(spend.TxHash(), 2, 800), 1, now)
			w.Forget(spend.TxHash())
		}},
	} {
		released, err := wallet.New(params, nil, nil, nil)
		require.NoError(t, err)
		_, err = released.Add(watches, nil)
		require.NoError(t, err)
		ofNode, err := ledger.Open(params, new(ledgertest.Memory))
		require.NoError(t, err)
		_, err = ofNode.Add(watches, nil)
		require.NoError(t, err)
		for _, w := range []changes{released, ofNode} {
			_, err := w.Confirm(funding, wallet.Placement{Height: 1})
			require.NoError(t, err)
			c.do(w)
		}
		_, unconfirmed, _ := released.View("", 1).Balance()
		require.Equal(t, c.released, unconfirmed, name)
		_, unconfirmed, _ = ofNode.View("", 1).Balance()
		require.Equal(t, c.ofNode, unconfirmed, name)
	}
}
