package pending

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/scan/roster"
)

func TestWholeMempoolIsTakenPastOneMessageUpToACap(t *testing.T) {
	in := &intake{peers: roster.New(nil, nil, false, time.Unix(1_900_000_000, 0))}
	r, p := relay{listening: true}, new(roster.Peer)
	full := slices.Repeat([]*wire.InvVect{{Type: wire.InvTypeTx}}, wire.MaxInvPerMsg)
	for range 6 { // a busy mainnet mempool
		require.True(t, r.onInv(p, full, in))
	}
	require.Len(t, r.announced, 6*len(full))
	require.Zero(t, in.peers.Notices)

	for range maxWhole / len(full) {
		r.onInv(p, full, in)
	}
	require.Len(t, r.announced, maxWhole)
	require.NotZero(t, in.peers.Notices, "the user is told of the rest")
}
