package cli

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
)

func TestWatchdogIgnoresAnswersWhileTheNodeStandsStill(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &watchdog{limit: 30 * time.Second, movedAt: time.Now()}
		var status spvnode.Status
		expiredAfterAnAnswer := func() bool {
			time.Sleep(20 * time.Second)
			status.Work.MerkleBlocks++
			return w.expired(status)
		}
		require.False(t, expiredAfterAnAnswer())
		require.False(t, expiredAfterAnAnswer())

		status.Problem = "peer 127.0.0.1:18444 has stopped answering about block 1"
		require.False(t, expiredAfterAnAnswer())
		require.True(t, expiredAfterAnAnswer())
	})
}

// A peer that keeps hanging up is sent a filter on each connection, and may answer again.
func TestWatchdogIgnoresTheReconnectionsOfASyncedNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &watchdog{limit: 30 * time.Second, movedAt: time.Now()}
		status := spvnode.Status{Synced: true}
		expiredAfterAConnection := func() bool {
			time.Sleep(20 * time.Second)
			status.Work.FilterLoads++
			status.Work.MerkleBlocks++
			return w.expired(status)
		}
		require.False(t, expiredAfterAConnection())
		require.True(t, expiredAfterAConnection())
	})
}

// A block may wait its turn behind those that other callers asked for.
func TestWatchdogCountsTheBlocksThatASyncedNodeFetches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &watchdog{limit: 30 * time.Second, movedAt: time.Now()}
		status := spvnode.Status{Synced: true}
		for range 3 {
			time.Sleep(20 * time.Second)
			status.Work.WholeBlocks++
			require.False(t, w.expired(status))
		}
		time.Sleep(40 * time.Second)
		require.True(t, w.expired(status))
	})
}
