package integration

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// since is the truth for a wallet born at height, none of whose older coins is
// spent later.
func since(truth testnet.Truth, height int32) testnet.Truth {
	truth.History = slices.DeleteFunc(slices.Clone(truth.History), func(e testnet.Entry) bool { return e.Height < height })
	truth.Coins = slices.DeleteFunc(slices.Clone(truth.Coins), func(coin testnet.Coin) bool { return coin.Height < height })
	truth.Balance = 0
	for _, coin := range truth.Coins {
		truth.Balance += coin.Value
	}
	return truth
}

func TestBirthdays(t *testing.T) {
	t.Parallel()
	w := world.Real().NewChain(testnet.ChainOptions{Seed: 1, History: 1000})
	w.Mined(w.Payment(0))
	w.MineBlocks(700, 0)
	first := w.Mined(w.Payment(1))
	born := w.Height()
	w.MineBlocks(296, 0)
	w.Mined(w.SpendHalf(first, 0))
	w.Mined(w.Payment(2))
	server := w.Btcd(t)

	for name, birthday := range map[string]spvnode.Birthday{
		"height": {Height: born}, "date": {Date: w.Block(born).Header.Timestamp},
	} {
		parallel(t, name, func(t *testing.T) {
			for _, node := range w.NewNodes(t) {
				node.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Birthday: birthday})
				node.Restart()
				work := node.SyncWith(server).Work
				node.Expect(since(w.WalletTruth(), born))
				if most := max(work.MerkleBlocks, work.CompactFilters, work.WholeBlocks); most > 500 {
					t.Errorf("%s: %+v for a wallet 299 blocks old", node.Options.Mode, work)
				}
				require.NoError(t, node.Rescan(&spvnode.Birthday{Height: 1}))
				node.SyncWith(server)
				node.Expect(w.WalletTruth())
			}
		})
	}
	parallel(t, "moved back by watching again", func(t *testing.T) {
		nodes := w.NewNodes(t)
		nodes.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Birthday: spvnode.Birthday{Height: born}})
		nodes.Follow(server)
		nodes.Expect(since(w.WalletTruth(), born))
		nodes.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(),
			Birthday: spvnode.Birthday{Date: time.Unix(1e9, 0)}})
		nodes.Expect(w.WalletTruth())
	})
	parallel(t, "a date added after a sync of headers", func(t *testing.T) {
		nodes := w.NewNodes(t)
		nodes.SyncWith(server)
		nodes.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(),
			Birthday: spvnode.Birthday{Date: w.Block(born).Header.Timestamp}})
		nodes.Restart()
		nodes[0].ExpectUnsynced()
		nodes.SyncWith(server)
		nodes.Expect(since(w.WalletTruth(), born))
	})
}

func TestWalletBornTodayOrAboveTheTip(t *testing.T) {
	t.Parallel()
	for name, birthday := range map[string]spvnode.Birthday{"today": {Date: memnet.Epoch},
		"above the tip": {Height: testnet.BaseHeight + 5}} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			peer := w.HonestPeer(t)
			nodes := w.NewNodes(t)
			nodes.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Birthday: birthday})
			nodes.SyncWith(peer)
			nodes.Expect(w.WalletTruth())
			nodes.Follow(peer)
			w.MineBlocks(4, 0)
			w.Mined(w.Payment(0))
			nodes.Expect(w.WalletTruth())
		})
	}
}

func TestNamedWalletsOverlapAndAreRemoved(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		savings := w.WithNewWallet(testnet.P2WSHMultisig)
		payment := w.Mined(w.Payment(0))
		w.Mined(w.SpendHalf(w.Mined(w.Payment(1)), 0))
		w.Mined(savings.SpendHalf(payment, 0)) // from one wallet to the other
		w.Mined(savings.Payment(0))
		peer := w.HonestPeer(t)
		both := w.TruthOf(w.Wallet, savings.Wallet)

		for _, node := range w.NewNodes(t) {
			node.MustWatch(
				spvnode.WatchRequest{Wallet: "shop", Item: w.Wallet.Descriptor()},
				spvnode.WatchRequest{Wallet: "shop", Item: w.Wallet.BranchDescriptor(0)},
				spvnode.WatchRequest{Wallet: "shop", Item: w.Wallet.ExtendedKey()},
				spvnode.WatchRequest{Wallet: "shop", Item: w.Wallet.Address(0, 1)},
				spvnode.WatchRequest{Wallet: "till", Item: w.Wallet.Address(1, 0)},
				spvnode.WatchRequest{Wallet: "savings", Item: savings.Wallet.Descriptor()},
			)
			node.SyncWith(peer)
			node.Expect(both)
			node.ExpectWallet("shop", w.WalletTruth())
			node.ExpectWallet("savings", savings.WalletTruth())
			node.ExpectWallet("till", w.Truth(w.Wallet.Script(1, 0)))
			if next := world.Must(node.NextAddress("shop")); next != w.Wallet.Address(0, 2) {
				t.Errorf("the next address is %s", next)
			}

			world.Must(node.Unwatch("shop"))
			node.Restart()
			node.Expect(w.Truth(append(savings.Wallet.Scripts(), w.Wallet.Script(1, 0))...))
			if _, err := node.Balance("shop"); !errors.Is(err, spvnode.ErrNotFound) {
				t.Errorf("the removed wallet gives %v", err)
			}

			node.WatchItems(w.Wallet.Descriptor())
			node.SyncWith(peer)
			node.Expect(both)
		}
	})
}

func TestWatchIsRemovedFromARunningNode(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		other := w.WithNewWallet(testnet.P2PKH)
		kept := w.Mined(w.Payment(0))
		w.Mined(other.Payment(0))
		peer := w.HonestPeer(t)
		nodes := w.NewNodes(t, w.Wallet.Descriptor(), other.Wallet.Descriptor())
		nodes.Follow(peer)
		nodes.Expect(w.TruthOf(w.Wallet, other.Wallet))
		for _, node := range nodes {
			world.Must(node.Unwatch("", other.Wallet.Descriptor()))
		}
		w.Mine(other.Payment(1), w.SpendAll(kept))
		nodes.Expect(w.WalletTruth())
	})
}

func TestCoinbaseMatures(t *testing.T) {
	t.Parallel()
	w := world.Real()
	coinbase := w.MineTo(w.Wallet.Script(0, 0)).Transactions[0]
	w.MineBlocks(98, 0)
	server := w.Btcd(t)
	nodes := w.WalletNodes(t)
	nodes.Follow(server)
	for _, immature := range []int64{coinbase.TxOut[0].Value, 0} {
		if truth := w.WalletTruth(); truth.Immature != immature {
			t.Fatalf("the truth has %d immature at height %d", truth.Immature, truth.Height)
		}
		nodes.Expect(w.WalletTruth())
		if immature == 0 {
			w.Mine(w.SpendHalf(coinbase, 0)) // btcd agrees that it can be spent
		} else {
			w.Mine()
		}
		server.CatchUp(t)
	}
	nodes.Expect(w.WalletTruth())
}

func TestSecondOpenOfADataDirectoryIsRefused(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		node := w.NewNode(t, spvnode.Auto)
		if _, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: node.Config.DataDir}); !errors.Is(err,
			spvnode.ErrLocked) {
			t.Errorf("got %v", err)
		}
	})
}
