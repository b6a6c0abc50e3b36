package shop_test

import (
	"encoding/json"
	"path/filepath"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func TestEventsOfARestoreSumToTheBalance(t *testing.T) {
	for name, c := range map[string]struct {
		peers int
		gap   uint32
	}{"four peers": {4, 0}, "wide gap": {1, 5000}} {
		t.Run(name, func(t *testing.T) {
			if c.gap > 0 && testing.Short() {
				t.Skip("derives 10,000 addresses")
			}
			s := newShop(t, c.peers)
			s.options.CrossCheck = 1
			must(s.Watch(spvnode.WatchRequest{Item: s.wallet.Descriptor(), Gap: c.gap}))
			for i := range uint32(8) {
				payment := s.chain.Pay(s.wallet.Script(0, i), 1_300_000)
				s.chain.Mine(payment)
				s.chain.MineBlocks(9, 2)
				s.chain.Mine(s.chain.Spend([]testnet.Coin{testnet.CoinOf(payment, 0)}, wire.NewTxOut(1_100_000, s.wallet.Script(1, i))))
				s.chain.MineBlocks(30, 0)
			}
			s.sync()
			s.want(8_800_000, 0)
			must(s.Unwatch("", s.wallet.BranchDescriptor(0)))
			s.want(8_800_000, 0)
		})
	}
}

func TestHeightThenDateBeforeAnyHeaders(t *testing.T) {
	s := newShop(t, 1)
	other := s.chain.NewWallet(testnet.P2WPKH)
	s.chain.Mine(s.chain.Pay(other.Script(0, 0), 1000))
	s.chain.Mine(s.chain.Pay(other.Script(0, 0), 20_000))
	s.chain.MineBlocks(20, 0)
	for _, birthday := range []spvnode.Birthday{{Height: testnet.BaseHeight + 2}, {Date: time.Now().AddDate(0, 0, 3)}} {
		must(s.Watch(spvnode.WatchRequest{Item: other.Address(0, 0), Wallet: "other", Birthday: birthday}))
	}
	s.sync()
	s.want(20_000, 0)
	require.EqualValues(t, testnet.BaseHeight+2, must(s.Watches("other"))[0].Birthday.Height)
}

func TestCheaperRivalThatBtcdRefuses(t *testing.T) {
	s := newShop(t, 0)
	payment := s.chain.Pay(s.wallet.Script(0, 0), 100_000)
	s.chain.Mine(payment)
	s.sync()
	cheaper := s.chain.Spend([]testnet.Coin{testnet.CoinOf(payment, 0)}, wire.NewTxOut(60_000, s.wallet.Script(1, 0)))
	first := s.chain.DoubleSpend(cheaper, wire.NewTxOut(30_000, s.wallet.Script(1, 0)))
	for _, tx := range []*wire.MsgTx{first, cheaper} {
		s.broadcast(tx)
		s.sync()
	}
	s.restart()
	s.want(100_000, -70_000)
	require.True(t, must(s.Delivery(first.TxID())).Sending)
	require.False(t, must(s.Delivery(cheaper.TxID())).Sending)
}

func TestChainOfPendingSpendsPastTheGap(t *testing.T) {
	s := newShop(t, 1)
	tx := s.chain.Pay(s.wallet.Script(0, 0), 10_000_000)
	s.chain.Mine(tx)
	for i := range uint32(21) {
		tx = s.chain.Spend([]testnet.Coin{testnet.CoinOf(tx, 0)}, wire.NewTxOut(tx.TxOut[0].Value-15_000, s.wallet.Script(1, i)))
		require.NoError(t, s.chain.Broadcast(tx))
	}
	s.sync()
	s.want(10_000_000, -315_000)
}

func TestPayerBumpsTheParentAndPaysAgain(t *testing.T) {
	s := newShop(t, 0)
	payer := s.chain.NewWallet(testnet.P2WPKH)
	payFrom := func(parent *wire.MsgTx) *wire.MsgTx {
		payment := s.chain.Spend([]testnet.Coin{testnet.CoinOf(parent, 0)}, wire.NewTxOut(70_000, s.wallet.Script(0, 0)))
		require.NoError(t, s.chain.Broadcast(parent, payment))
		s.sync()
		s.want(0, 70_000)
		return payment
	}
	parent := s.chain.Pay(payer.Script(0, 0), 200_000)
	first := payFrom(parent)
	payFrom(s.chain.DoubleSpend(parent, wire.NewTxOut(200_000, payer.Script(0, 0))))
	require.Equal(t, wallet.Dropped, s.status(first))
	s.chain.MineMempool()
	s.sync()
	s.want(70_000, 0)
}

func TestDroppedPaymentCountsAgainIfItReturns(t *testing.T) {
	s := newShop(t, 0)
	s.sync()
	holder := must(testnet.StartPeer(s.chain, testnet.PeerOptions{}))
	defer holder.Close()
	payment := s.chain.Pay(s.wallet.Script(0, 0), 5000)
	require.NoError(t, s.chain.Broadcast(payment))

	for _, step := range []struct {
		peer string
		want int64
	}{{holder.Addr(), 5000}, {s.btcd.Addr(), 0}, {holder.Addr(), 5000}} {
		must(s.Sync(s.ctx, spvnode.SyncOptions{Connect: []string{step.peer}}))
		s.want(0, step.want)
	}
	require.Equal(t, []spvnode.EventType{spvnode.EventSeen, spvnode.EventDropped, spvnode.EventSeen}, s.typesOf(payment))
}

func TestWrongEventsOfAnEarlierVersionAreCorrected(t *testing.T) {
	s := newShop(t, 1)
	wrong, right := s.chain.Pay(s.wallet.Script(0, 0), 1000), s.chain.Pay(s.wallet.Script(0, 1), 2000)
	s.chain.Mine(wrong, right)
	s.sync()
	event := spvnode.Event{Type: spvnode.EventConfirmed, TxID: wrong.TxID(), Net: 9000, Hash: must(s.Status()).Hash}
	require.NoError(t, s.Close())

	folder := must(store.Open(filepath.Join(s.dir, "regtest/store"), "regtest"))
	stored := must(folder.Load())
	require.NoError(t, folder.Commit(&store.Batch{
		Height: stored.Height, Scanned: stored.Scanned,
		Events: [][]byte{must(json.Marshal(event))}, Notes: map[string][]byte{"events-agree": nil},
	}))
	require.NoError(t, folder.Close())

	s.open()
	s.restart()
	s.want(3000, 0)
	require.True(t, must(s.Balance("")).Synced)
	require.Len(t, s.typesOf(wrong), 3)
	require.Len(t, s.typesOf(right), 1)
}

func TestDamageNeverShowsAsASmallerLedger(t *testing.T) {
	s := newShop(t, 1)
	var txs []*wire.MsgTx
	for range 100 {
		txs = append(txs, s.chain.Pay(s.wallet.Script(0, 0), 1000))
	}
	s.chain.Mine(txs...)
	s.sync()
	reserved := must(s.NewAddress(spvnode.AddressRequest{}))
	require.NoError(t, s.Close())
	s.damageLedger(txs[50])
	s.open()

	// The damage may share a block of the file with what every start reads.
	b := must(s.Balance(""))
	require.True(t, b.Confirmed == 100_000 || !b.Synced, "%+v", b)
	require.Less(t, len(must(s.UTXOs(""))), 100)
	require.False(t, must(s.Balance("")).Synced)
	s.want(int64(len(must(s.UTXOs(""))))*1000, 0)
	s.sync()
	s.want(100_000, 0)
	require.Equal(t, reserved.Index+1, must(s.NewAddress(spvnode.AddressRequest{})).Index)
}
