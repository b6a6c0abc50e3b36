package mempool

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/scan/peers"
)

func TestWholeMempoolIsTakenPastOneMessageUpToACap(t *testing.T) {
	set := peers.NewSet(nil, peers.Config{}, time.Unix(1_900_000_000, 0))
	x := exchange{peer: new(peers.Peer), mode: unfiltered}
	full := slices.Repeat([]*wire.InvVect{{Type: wire.InvTypeTx}}, wire.MaxInvPerMsg)
	for range 6 { // a busy mainnet mempool
		require.True(t, x.onInv(full, set))
	}
	require.Len(t, x.queue.announced, 6*len(full))
	require.Zero(t, set.Notices)

	for range maxQueuedUnfiltered / len(full) {
		x.onInv(full, set)
	}
	require.Len(t, x.queue.announced, maxQueuedUnfiltered)
	require.NotZero(t, set.Notices, "the user is told of the rest")
}
