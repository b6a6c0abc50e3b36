package integration

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// since is the truth for a wallet born at height, none of whose older coins is
// spent later.
func since(truth testnet.Truth, height int32) testnet.Truth {
	truth.History = slices.DeleteFunc(slices.Clone(truth.History), func(e testnet.Entry) bool { return e.Height < height })
	truth.Coins = slices.DeleteFunc(slices.Clone(truth.Coins), func(c testnet.Coin) bool { return c.Height < height })
	truth.Balance = 0
	for _, c := range truth.Coins {
		truth.Balance += c.Value
	}
	return truth
}

func TestBirthdays(t *testing.T) {
	t.Parallel()
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1, History: 1000})
	w := world{chain, chain.NewWallet(testnet.P2WPKH)}
	w.mined(w.pay(0))
	w.MineBlocks(700, 0)
	first := w.mined(w.pay(1))
	born := w.height()
	w.MineBlocks(296, 0)
	w.mined(w.spend(first, 0))
	w.mined(w.pay(2))
	server := w.btcd(t)

	for name, birthday := range map[string]spvnode.Birthday{
		"height": {Height: born}, "date": {Date: w.Block(born).Header.Timestamp},
	} {
		parallel(t, name, func(t *testing.T) {
			for _, c := range newFleet(t) {
				c.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: birthday})
				c.restart()
				work := c.sync(server).Work
				c.expect(since(w.truth(), born))
				if most := max(work.MerkleBlocks, work.CompactFilters, work.WholeBlocks); most > 500 {
					t.Errorf("%s: %+v for a wallet 299 blocks old", c.options.Mode, work)
				}
				check(t, c.Rescan(&spvnode.Birthday{Height: 1}))
				c.sync(server)
				c.expect(w.truth())
			}
		})
	}
	parallel(t, "moved back by watching again", func(t *testing.T) {
		nodes := newFleet(t)
		nodes.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: spvnode.Birthday{Height: born}})
		nodes.run(server)
		nodes.expect(since(w.truth(), born))
		nodes.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: spvnode.Birthday{Date: time.Unix(1e9, 0)}})
		nodes.expect(w.truth())
	})
	parallel(t, "a date added after a sync of headers", func(t *testing.T) {
		nodes := newFleet(t)
		nodes.sync(server)
		nodes.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: spvnode.Birthday{Date: w.Block(born).Header.Timestamp}})
		nodes.restart()
		nodes[0].expectUnsynced()
		nodes.sync(server)
		nodes.expect(since(w.truth(), born))
	})
}

func TestWalletBornTodayOrAboveTheTip(t *testing.T) {
	t.Parallel()
	for name, birthday := range map[string]spvnode.Birthday{"today": {Date: time.Now()}, "above the tip": {Height: testnet.BaseHeight + 5}} {
		parallel(t, name, func(t *testing.T) {
			w := newWorld()
			peer := w.honestPeer(t)
			nodes := newFleet(t)
			nodes.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: birthday})
			nodes.sync(peer)
			nodes.expect(w.truth())
			nodes.run(peer)
			w.MineBlocks(4, 0)
			w.mined(w.pay(0))
			nodes.expect(w.truth())
		})
	}
}

func TestNamedWalletsOverlapAndAreRemoved(t *testing.T) {
	t.Parallel()
	w := newWorld()
	savings := world{w.Chain, w.NewWallet(testnet.P2WSHMultisig)}
	payment := w.mined(w.pay(0))
	w.mined(w.spend(w.mined(w.pay(1)), 0))
	w.mined(savings.spend(payment, 0)) // from one wallet to the other
	w.mined(savings.pay(0))
	peer := w.honestPeer(t)
	both := truthOf(w.Chain, w.wallet, savings.wallet)

	for _, c := range newFleet(t) {
		c.request(
			spvnode.WatchRequest{Wallet: "shop", Item: w.wallet.Descriptor()},
			spvnode.WatchRequest{Wallet: "shop", Item: w.wallet.BranchDescriptor(0)},
			spvnode.WatchRequest{Wallet: "shop", Item: w.wallet.ExtendedKey()},
			spvnode.WatchRequest{Wallet: "shop", Item: w.wallet.Address(0, 1)},
			spvnode.WatchRequest{Wallet: "till", Item: w.wallet.Address(1, 0)},
			spvnode.WatchRequest{Wallet: "savings", Item: savings.wallet.Descriptor()},
		)
		c.sync(peer)
		c.expect(both)
		c.expectWallet("shop", w.truth())
		c.expectWallet("savings", savings.truth())
		c.expectWallet("till", w.Truth(w.wallet.Script(1, 0)))
		if next := must(c.NextAddress("shop")); next != w.wallet.Address(0, 2) {
			t.Errorf("the next address is %s", next)
		}

		must(c.Unwatch("shop"))
		c.restart()
		c.expect(w.Truth(append(savings.wallet.Scripts(), w.wallet.Script(1, 0))...))
		if _, err := c.Balance("shop"); !errors.Is(err, spvnode.ErrNotFound) {
			t.Errorf("the removed wallet gives %v", err)
		}

		c.watch(w.wallet.Descriptor())
		c.sync(peer)
		c.expect(both)
	}
}

func TestWatchIsRemovedFromARunningNode(t *testing.T) {
	t.Parallel()
	w := newWorld()
	other := world{w.Chain, w.NewWallet(testnet.P2PKH)}
	kept := w.mined(w.pay(0))
	w.mined(other.pay(0))
	peer := w.honestPeer(t)
	nodes := newFleet(t, w.wallet.Descriptor(), other.wallet.Descriptor())
	nodes.run(peer)
	nodes.expect(truthOf(w.Chain, w.wallet, other.wallet))
	for _, c := range nodes {
		must(c.Unwatch("", other.wallet.Descriptor()))
	}
	w.Mine(other.pay(1), w.sweep(kept))
	nodes.expect(w.truth())
}

func TestCoinbaseMatures(t *testing.T) {
	t.Parallel()
	w := newWorld()
	coinbase := w.MineTo(w.wallet.Script(0, 0)).Transactions[0]
	w.MineBlocks(98, 0)
	server := w.btcd(t)
	nodes := w.fleet(t)
	nodes.run(server)
	for _, immature := range []int64{coinbase.TxOut[0].Value, 0} {
		if truth := w.truth(); truth.Immature != immature {
			t.Fatalf("the truth has %d immature at height %d", truth.Immature, truth.Height)
		}
		nodes.expect(w.truth())
		if immature == 0 {
			w.Mine(w.spend(coinbase, 0)) // btcd agrees that it can be spent
		} else {
			w.Mine()
		}
		server.catchUp(t)
	}
	nodes.expect(w.truth())
}

func TestSecondOpenOfADataDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	c := newClient(t, spvnode.Auto)
	if _, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: c.dir}); !errors.Is(err, spvnode.ErrLocked) {
		t.Errorf("got %v", err)
	}
}
