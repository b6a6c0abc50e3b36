package node_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/wallet"
)

// inStages adds a label to the node, with work as the slow stage.
func inStages(ctx context.Context, n *node.Node, work func(context.Context) error, commit func() error) error {
	_, err := node.UpdateInStages(ctx, n,
		func(*node.State) (string, error) { return "txid", nil },
		func(ctx context.Context, ref string) (string, error) { return ref, work(ctx) },
		func(s *node.State, b *store.Batch, ref string) (bool, error) {
			if err := commit(); err != nil {
				return false, err
			}
			b.Labels = s.Labels.Put(wallet.Label{Type: "tx", Ref: ref, Label: "done"})
			return true, nil
		})
	return err
}

func untilCancelled(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestSlowStageHoldsNoLockAndCanBeEnded(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		public := w.NewNode(t, spvnode.Bloom)
		engine := node.Of(public.Node)
		ctx, cancel := context.WithCancel(t.Context())
		ended := make(chan error)
		for _, ctx := range []context.Context{ctx, t.Context()} {
			go func() { ended <- inStages(ctx, engine, untilCancelled, func() error { return nil }) }()
		}
		synctest.Wait()
		public.MustStatus()

		cancel()
		assert.ErrorIs(t, <-ended, context.Canceled)
		public.Restart()
		assert.ErrorIs(t, <-ended, node.ErrClosed)
		assert.Empty(t, world.Must(public.Labels()))
	})
}

func TestOutdatedWorkIsDoneAgain(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		public := w.NewNode(t, spvnode.Bloom)
		engine := node.Of(public.Node)
		attempts := 0
		work := func(context.Context) error {
			attempts++
			return nil
		}
		err := inStages(t.Context(), engine, work, func() error { return node.ErrOutdated })
		require.ErrorIs(t, err, node.ErrOutdated, "it must give up in the end")

		attempts = 0
		require.NoError(t, inStages(t.Context(), engine, work, func() error {
			if attempts < 3 {
				return node.ErrOutdated
			}
			return nil
		}))
		assert.Equal(t, 3, attempts)
		assert.Len(t, world.Must(public.Labels()), 1)
	})
}

func TestWaitSleepsWhileNothingHappensAndWakesAtOnce(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		public := w.WalletNode(t, spvnode.Bloom)
		public.Follow(w.HonestPeer(t))
		time.Sleep(time.Minute)

		target := w.Height() + 1
		var looks atomic.Int32
		woke := make(chan time.Time)
		go func() {
			assert.NoError(t, node.Of(public.Node).Wait(t.Context(), func(s *node.State) (bool, error) {
				looks.Add(1)
				return s.Chain.Height() == target && s.Synced(""), nil
			}))
			woke <- time.Now()
		}()
		time.Sleep(10 * time.Minute)
		assert.Less(t, looks.Load(), int32(100), "it may look when a peer says something, but not on each of 6,000 ticks")

		mined := time.Now()
		w.Mine()
		assert.Less(t, (<-woke).Sub(mined), time.Second)
	})
}
