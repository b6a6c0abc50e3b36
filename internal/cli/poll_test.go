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
