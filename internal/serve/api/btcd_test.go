package api

import (
	"bytes"
	"iter"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func TestLifeOfAPayment(t *testing.T) {
	t.Parallel()
	t.Run("stream", func(t *testing.T) {
		followPayment(newDaemon(t), func(wallet.Status, string, string) {})
	})
	t.Run("page", func(t *testing.T) {
		needChromium(t)
		d := newDaemon(t)
		b := openTab(t, d.server.PageURL())
		followPayment(d, func(status wallet.Status, confirmed, unconfirmed string) {
			b.await("#history [data-status="+string(status)+"]", "+0.00050000")
			b.await("#confirmed", confirmed)
			if status == wallet.Pending {
				b.await("[data-key=unconfirmed]", unconfirmed)
			} else {
				assert.Empty(t, b.text("[data-key=unconfirmed]"))
			}
			assert.Equal(t, 1, b.count("#history li"))
		})
	})
}

// followPayment takes a payment through every state on a real btcd. Each must reach
// the event stream, and whatever else shown waits for.
func followPayment(d *daemon, shown func(status wallet.Status, confirmed, unconfirmed string)) {
	const zero, paid = "0.00000000", "0.00050000"
	t := d.t
	btcd := d.startBtcd()
	d.run(btcd.Addr())
	next, stop := iter.Pull2(d.client.Events(waiting(t), d.status().LastEvent))
	defer stop()
	payment := d.chain.Pay(d.wallet.Script(0, 0), 50_000)

	// publish hands the chain to btcd, and expects these events, with any tips between.
	publish := func(want ...spvnode.EventType) (last spvnode.Event) {
		t.Helper()
		require.NoError(t, btcd.Sync(t.Context(), d.chain))
		for len(want) > 0 {
			event, err, ok := next()
			require.NoError(t, err)
			require.True(t, ok, "no %s event came", want[0])
			if event.Type != spvnode.EventTip {
				require.Equal(t, want[0], event.Type)
				last = event
				want = want[1:]
			}
		}
		assert.Equal(t, payment.TxID(), last.TxID)
		return last
	}

	require.NoError(t, d.chain.Broadcast(payment))
	assert.EqualValues(t, 50_000, publish(spvnode.EventSeen).Net)
	shown(wallet.Pending, zero, paid)

	block := d.chain.Mine(payment)
	assert.Equal(t, block.BlockHash().String(), publish(spvnode.EventConfirmed).Hash)
	shown(wallet.Confirmed, paid, zero)

	d.chain.Reorg(1)
	publish(spvnode.EventReorg, spvnode.EventSeen)
	shown(wallet.Pending, zero, paid)

	d.chain.Mine(payment)
	publish(spvnode.EventConfirmed)
	shown(wallet.Confirmed, paid, zero)

	// The rival pays a stranger, so it is found only through the coin that it takes.
	d.chain.Reorg(1, d.chain.DoubleSpend(payment))
	publish(spvnode.EventReorg, spvnode.EventSeen, spvnode.EventConflicted)
	shown(wallet.Conflicted, zero, zero)
}

func TestBroadcastIsMinedAndProven(t *testing.T) {
	t.Parallel()
	d := newDaemon(t)
	payment := d.chain.Pay(d.wallet.Script(0, 0), 80_000)
	block := d.chain.MineAmong(30, payment)
	btcd := d.startBtcd()
	d.run(btcd.Addr())

	filter := bloom.NewFilter(10, 0, 1e-9, wire.BloomUpdateNone)
	id := payment.TxHash()
	filter.AddHash(&id)
	reference, matched := bloom.NewMerkleBlock(btcutil.NewBlock(block), filter)
	require.Len(t, matched, 1)
	var want bytes.Buffer
	require.NoError(t, reference.BtcEncode(&want, wire.ProtocolVersion, wire.BaseEncoding))
	proof, err := d.client.Proof(payment.TxID())
	require.NoError(t, err)
	assert.Equal(t, want.Bytes(), proof)

	spend := d.chain.Sweep(testnet.CoinOf(payment, 0))
	var raw bytes.Buffer
	require.NoError(t, spend.Serialize(&raw))
	txid, err := d.client.Broadcast(raw.Bytes())
	require.NoError(t, err)
	assert.Equal(t, spend.TxID(), txid)
	balance, err := d.client.Balance("")
	require.NoError(t, err)
	assert.EqualValues(t, -80_000, balance.Unconfirmed)

	require.True(t, becomes(func() bool {
		mempool, err := btcd.Mempool(t.Context())
		require.NoError(t, err)
		return len(mempool) == 1
	}), "btcd never took the spend")
	mined, err := btcd.MineMempool(t.Context(), d.chain)
	require.NoError(t, err)
	d.awaitTip()
	delivery, err := d.client.Delivery(txid)
	require.NoError(t, err)
	assert.Equal(t, wallet.Confirmed, delivery.Status)

	proof, err = d.client.Proof(txid)
	require.NoError(t, err)
	proven, err := d.client.VerifyProof(proof)
	require.NoError(t, err)
	assert.Equal(t, spvnode.Proven{TxIDs: []string{txid}, Block: mined.BlockHash().String(), Height: 112, Confirmations: 1},
		proven)
}
