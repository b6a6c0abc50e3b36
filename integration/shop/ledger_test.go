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
	"github.com/spvnode/spvnode/internal/testkit/world"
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
			inShop(t, func(t *testing.T, s *shop) {
				for range c.peers - 1 {
					s.peers = append(s.peers, s.world.HonestPeer(t))
				}
				s.Options.CrossCheck = 1
				world.Must(s.Watch(spvnode.WatchRequest{Item: s.world.Wallet.Descriptor(), Gap: c.gap}))
				for i := range uint32(8) {
					payment := s.world.Pay(s.world.Wallet.Script(0, i), 1_300_000)
					s.world.Mine(payment)
					s.world.MineBlocks(9, 2)
					s.world.Mine(s.world.Spend([]testnet.Coin{testnet.CoinOf(payment, 0)},
						wire.NewTxOut(1_100_000, s.world.Wallet.Script(1, i))))
					s.world.MineBlocks(30, 0)
				}
				s.sync()
				s.want(8_800_000, 0)
				world.Must(s.Unwatch("", s.world.Wallet.BranchDescriptor(0)))
				s.want(8_800_000, 0)
			})
		})
	}
}

func TestHeightThenDateBeforeAnyHeaders(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		other := s.world.NewWallet(testnet.P2WPKH)
		s.world.Mine(s.world.Pay(other.Script(0, 0), 1000))
		s.world.Mine(s.world.Pay(other.Script(0, 0), 20_000))
		s.world.MineBlocks(20, 0)
		for _, birthday := range []spvnode.Birthday{{Height: testnet.BaseHeight + 2}, {Date: time.Now().AddDate(0, 0, 3)}} {
			world.Must(s.Watch(spvnode.WatchRequest{Item: other.Address(0, 0), Wallet: "other", Birthday: birthday}))
		}
		s.sync()
		s.want(20_000, 0)
		require.EqualValues(t, testnet.BaseHeight+2, world.Must(s.Watches("other"))[0].Birthday.Height)
	})
}

func TestCheaperRivalThatBtcdRefuses(t *testing.T) {
	s := newShopBesideBtcd(t)
	payment := s.world.Pay(s.world.Wallet.Script(0, 0), 100_000)
	s.world.Mine(payment)
	s.sync()
	cheaper := s.world.Spend([]testnet.Coin{testnet.CoinOf(payment, 0)}, wire.NewTxOut(60_000, s.world.Wallet.Script(1, 0)))
	first := s.world.DoubleSpend(cheaper, wire.NewTxOut(30_000, s.world.Wallet.Script(1, 0)))
	for _, tx := range []*wire.MsgTx{first, cheaper} {
		s.MustBroadcast(tx)
		s.sync()
	}
	s.Restart()
	s.want(100_000, -70_000)
	require.True(t, world.Must(s.Delivery(first.TxID())).Sending)
	require.False(t, world.Must(s.Delivery(cheaper.TxID())).Sending)
}

func TestChainOfPendingSpendsPastTheGap(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		tx := s.world.Pay(s.world.Wallet.Script(0, 0), 10_000_000)
		s.world.Mine(tx)
		for i := range uint32(21) {
			tx = s.world.Spend([]testnet.Coin{testnet.CoinOf(tx, 0)},
				wire.NewTxOut(tx.TxOut[0].Value-15_000, s.world.Wallet.Script(1, i)))
			require.NoError(t, s.world.Broadcast(tx))
		}
		s.sync()
		s.want(10_000_000, -315_000)
	})
}

func TestPayerBumpsTheParentAndPaysAgain(t *testing.T) {
	s := newShopBesideBtcd(t)
	payer := s.world.NewWallet(testnet.P2WPKH)
	payFrom := func(parent *wire.MsgTx) *wire.MsgTx {
		payment := s.world.Spend([]testnet.Coin{testnet.CoinOf(parent, 0)},
			wire.NewTxOut(70_000, s.world.Wallet.Script(0, 0)))
		require.NoError(t, s.world.Broadcast(parent, payment))
		s.sync()
		s.want(0, 70_000)
		return payment
	}
	parent := s.world.Pay(payer.Script(0, 0), 200_000)
	first := payFrom(parent)
	payFrom(s.world.DoubleSpend(parent, wire.NewTxOut(200_000, payer.Script(0, 0))))
	require.Equal(t, wallet.Dropped, s.status(first))
	s.world.MineMempool()
	s.sync()
	s.want(70_000, 0)
}

func TestDroppedPaymentCountsAgainIfItReturns(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		s.sync()
		holder := s.peers[0]
		lacker := s.world.HonestPeer(t)
		lacker.SetStuck(true)
		payment := s.world.Pay(s.world.Wallet.Script(0, 0), 5000)
		require.NoError(t, s.world.Broadcast(payment))

		for _, step := range []struct {
			peer world.Server
			want int64
		}{{holder, 5000}, {lacker, 0}, {holder, 5000}} {
			s.SyncWith(step.peer)
			s.want(0, step.want)
		}
		require.Equal(t, []spvnode.EventType{spvnode.EventSeen, spvnode.EventDropped, spvnode.EventSeen},
			s.typesOf(payment))
	})
}

func TestWrongEventsOfAnEarlierVersionAreCorrected(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		wrong := s.world.Pay(s.world.Wallet.Script(0, 0), 1000)
		right := s.world.Pay(s.world.Wallet.Script(0, 1), 2000)
		s.world.Mine(wrong, right)
		s.sync()
		event := spvnode.Event{Type: spvnode.EventConfirmed, TxID: wrong.TxID(), Net: 9000, Hash: s.MustStatus().Hash}
		s.Shut()

		folder := world.Must(store.Open(filepath.Join(s.Config.DataDir, "regtest/store"), "regtest"))
		stored := world.Must(folder.Load())
		require.NoError(t, folder.Commit(&store.Batch{
			Height: stored.Height, Scanned: stored.Scanned,
			Events: [][]byte{world.Must(json.Marshal(event))}, Notes: map[string][]byte{"events-agree": nil},
		}))
		require.NoError(t, folder.Close())

		s.Open()
		s.Restart()
		s.want(3000, 0)
		require.True(t, world.Must(s.Balance("")).Synced)
		require.Len(t, s.typesOf(wrong), 3)
		require.Len(t, s.typesOf(right), 1)
	})
}

func TestDamageNeverShowsAsASmallerLedger(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		var txs []*wire.MsgTx
		for range 100 {
			txs = append(txs, s.world.Pay(s.world.Wallet.Script(0, 0), 1000))
		}
		s.world.Mine(txs...)
		s.sync()
		reserved := world.Must(s.NewAddress(spvnode.AddressRequest{}))
		s.Shut()
		s.damageLedger(txs[50])
		s.Open()

		// The damage may share a block of the file with what every start reads.
		b := world.Must(s.Balance(""))
		require.True(t, b.Confirmed == 100_000 || !b.Synced, "%+v", b)
		require.Less(t, len(world.Must(s.UTXOs(""))), 100)
		require.False(t, world.Must(s.Balance("")).Synced)
		s.want(int64(len(world.Must(s.UTXOs(""))))*1000, 0)
		s.sync()
		s.want(100_000, 0)
		require.Equal(t, reserved.Index+1, world.Must(s.NewAddress(spvnode.AddressRequest{})).Index)
	})
}
