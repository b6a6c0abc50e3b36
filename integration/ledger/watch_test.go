package ledger

import (
	"context"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func isDeriving() bool {
	stacks := make([]byte, 1<<20)
	return strings.Contains(string(stacks[:runtime.Stack(stacks, true)]), "node.deriveAll")
}

// The watch would take many minutes, so the test ends only if it can be stopped.
func TestWideWatchHoldsNothingUpAndCanBeStopped(t *testing.T) {
	w := world.Real()
	node := w.NewNode(t, spvnode.Bloom, w.Wallet.Address(0, 0))
	wide := spvnode.WatchRequest{Item: w.NewWallet(testnet.P2TR).Descriptor(), Wallet: "wide", Gap: 5_000_000}
	begin := func(ctx context.Context, n *spvnode.Node) <-chan error {
		ended := make(chan error, 1)
		go func() {
			_, err := n.WatchContext(ctx, wide)
			ended <- err
		}()
		world.Eventually(t, "the derivation begins", isDeriving)
		return ended
	}

	ctx, cancel := context.WithCancel(t.Context())
	ended := begin(ctx, node.Node)
	world.Must(node.Balance(spvnode.DefaultWallet))
	world.Must(node.NewAddress(spvnode.AddressRequest{}))
	cancel()
	require.ErrorIs(t, <-ended, context.Canceled)

	ended = begin(t.Context(), node.Node)
	node.Restart()
	require.Error(t, <-ended)
	require.Len(t, world.Must(node.Watches("")), 1)
}

func TestExclusiveIsStoredAndKept(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		node := w.NewNode(t, spvnode.Bloom)
		item := w.Wallet.BranchDescriptor(0)
		node.MustWatch(spvnode.WatchRequest{Item: item, Exclusive: true})
		node.Restart()
		require.True(t, world.Must(node.Watch(spvnode.WatchRequest{Item: item})).Known[0].Exclusive)
	})
}

func requirePagesOf[Entry any](t *testing.T, whole []Entry, page func(skip, limit int) ([]Entry, int, error)) {
	t.Helper()
	require.Greater(t, len(whole), 3)
	for skip := range len(whole) + 2 {
		got, total, err := page(skip, 3)
		require.NoError(t, err)
		require.Len(t, whole, total)
		end := max(total-skip, 0)
		require.Equal(t, whole[max(end-3, 0):end], got)
	}
	_, _, err := page(-1, 3)
	require.ErrorIs(t, err, spvnode.ErrInvalid)
}

func TestPagesArePartsOfTheWholeLists(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		for index := range uint32(4) {
			w.Mined(w.Payment(index))
		}
		require.NoError(t, w.Broadcast(w.Payment(4), w.Payment(5)))
		node := w.WalletNode(t, spvnode.Bloom)
		node.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Address(0, 1), Wallet: "other"})
		node.WatchItems(w.Wallet.Address(0, 900), w.Wallet.Address(0, 901))
		node.SyncWith(w.HonestPeer(t))
		for index := range uint32(6) {
			world.Must(node.Labels()) // so that the order is kept up to date from now on
			label := wallet.Label{Type: "addr", Ref: w.Wallet.Address(0, index), Label: "x"}
			require.NoError(t, node.SetLabels(label))
		}
		require.NoError(t, node.SetLabels(wallet.Label{Type: "addr", Ref: w.Wallet.Address(0, 2)}))
		kept := world.Must(node.Labels())
		node.Restart()
		require.Equal(t, world.Must(node.Labels()), kept)

		const name = spvnode.DefaultWallet
		requirePagesOf(t, kept, node.LabelPage)
		requirePagesOf(t, world.Must(node.UTXOs(name)), func(skip, limit int) ([]spvnode.UTXO, int, error) {
			return node.UTXOPage(name, 0, skip, limit)
		})
		requirePagesOf(t, world.Must(node.Addresses(name)), func(skip, limit int) ([]spvnode.Address, int, error) {
			return node.AddressPage(name, skip, limit)
		})
		requirePagesOf(t, world.Must(node.Watches(name)), func(skip, limit int) ([]spvnode.Watch, int, error) {
			return node.WatchPage(name, skip, limit)
		})
	})
}
