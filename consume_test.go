package spvnode

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
)

func TestRunningConsumerTakesEventsNumberedLikeThoseARepairLost(t *testing.T) {
	memnet.Run(t, func(t *testing.T, network *memnet.Network) {
		p := newPaidNode(t, network, 0)
		defer p.Close()
		consumer, err := p.Consumer("orders")
		require.NoError(t, err)
		p.tamper(t, store.Batch{Events: [][]byte{[]byte("{}")}, Forgotten: p.lost()})

		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var got []EventType
		require.NoError(t, consumer.Run(ctx, func(_ context.Context, e Event) error {
			got = append(got, e.Type)
			if len(got) > 1 {
				stop()
				return nil
			}
			// Only the backup is left, which was written before any event.
			files, err := filepath.Glob(filepath.Join(p.engine.Dir, "store", "ledger", "0*"))
			require.NoError(t, err)
			for _, file := range files {
				require.NoError(t, os.Truncate(file, 0))
			}
			_, err = p.Proof(p.payment.TxID())
			require.ErrorIs(t, err, ErrNotFound)
			_, err = p.Sync(ctx, p.options)
			require.NoError(t, err)
			return nil
		}))
		require.Equal(t, []EventType{"", EventConfirmed}, got)
	})
}
