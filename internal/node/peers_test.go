package node_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// A run takes a moment to end if it has just written to a peer that is far away.
func TestPeerAddedWhileARunEndsGoesToTheNextRun(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		distant := w.HonestPeer(t).Away(time.Second)
		added := w.HonestPeer(t)
		n := w.WalletNode(t, spvnode.Bloom)
		running, stop := context.WithCancel(t.Context())
		ended := make(chan error, 1)
		go func() { ended <- n.Run(running, n.OptionsFor(distant)) }()
		require.NoError(t, n.WaitSynced(t.Context(), ""))
		n.MustBroadcast(w.SpendAll(w.Payment(0)))
		stop()
		synctest.Wait()
		require.Empty(t, ended, "the run has already ended")

		answer := make(chan error, 1)
		go func() { answer <- n.AddPeer(t.Context(), added.Addr()) }()
		require.NoError(t, <-ended)
		n.Follow(distant)
		require.NoError(t, <-answer)
		world.Eventually(t, "both peers are connected", func() bool { return len(n.MustStatus().Peers) == 2 })
	})
}

func TestBanWhileARunEndsTakesThePeersAnswersBack(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.Payment(1))
		liar := w.BIP37Liar(t, testnet.Faults{OmitAll: true}).Away(time.Second)
		n := w.WalletNode(t, spvnode.Bloom)
		n.MayDropAny()
		n.MayBlame(liar)
		running, stop := context.WithCancel(t.Context())
		ended := make(chan error, 1)
		go func() { ended <- n.Run(running, n.OptionsFor(liar)) }()
		require.NoError(t, n.WaitSynced(t.Context(), ""))
		require.NoError(t, n.Refresh())
		stop()
		synctest.Wait()
		require.Empty(t, ended, "the run has already ended")

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.NoError(t, n.BanPeer(ctx, liar.Addr()))
		require.NoError(t, <-ended)
		require.False(t, n.MustStatus().Synced)
	})
}
