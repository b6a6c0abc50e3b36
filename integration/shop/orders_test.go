package shop_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestOnlyTheLastOf300OrdersIsPaid(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		s.run()
		var given sync.Map
		var callers sync.WaitGroup
		for range 50 {
			callers.Go(func() {
				for range 6 {
					r, err := s.NewAddress(spvnode.AddressRequest{})
					_, again := given.LoadOrStore(r.Index, r.Address)
					assert.False(t, again || err != nil, "index %d: %v", r.Index, err)
				}
			})
		}
		callers.Wait()
		last, _ := given.Load(uint32(299))
		tx := world.Must(s.world.PayAddress(last.(string), 5000))
		s.world.Mine(tx)
		request := spvnode.WaitRequest{Target: last.(string), Amount: 5000, Confirmations: 1}
		require.Equal(t, spvnode.WaitResult{Done: true, Received: 5000, TxIDs: []string{tx.TxID()}, Confirmations: 1},
			world.Must(s.Wait(t.Context(), request)))
		s.want(5000, 0)
		require.EqualValues(t, 300, s.MustStatus().Gaps[0].Needed)

		ended, cancel := context.WithCancel(t.Context())
		cancel()
		request.Confirmations = 2
		result, err := s.Wait(ended, request)
		require.ErrorIs(t, err, context.Canceled)
		require.Equal(t, spvnode.WaitResult{TxIDs: []string{}, Arriving: 5000}, result)
	})
}

func TestWaitDoesNotTakeAPaymentUndoneWhileTheNodeWasDown(t *testing.T) {
	for name, confirmations := range map[string]int32{"reorganised": 1, "no longer held": 0} {
		t.Run(name, func(t *testing.T) {
			inShop(t, func(t *testing.T, s *shop) {
				order := world.Must(s.NewAddress(spvnode.AddressRequest{}))
				other := s.world.NewChain(testnet.ChainOptions{Seed: 1})
				payment := world.Must(s.world.PayAddress(order.Address, 5000))
				if confirmations > 0 {
					s.world.Mine(payment)
					other.MineBlocks(3, 0)
				} else {
					require.NoError(t, s.world.Broadcast(payment))
				}
				s.sync()
				request := spvnode.WaitRequest{Target: order.Address, Confirmations: confirmations}
				require.True(t, world.Must(s.Wait(t.Context(), request)).Done)

				s.Restart()
				s.Follow(other.HonestPeer(t))
				ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
				defer cancel()
				result, err := s.Wait(ctx, request)
				require.ErrorIs(t, err, context.DeadlineExceeded)
				require.False(t, result.Done)
				require.Zero(t, result.Received)
			})
		})
	}
}

func TestSettledPaymentIsUndoneAndSettlesAgain(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		old := s.world.Pay(s.world.Wallet.Script(0, 0), 1000)
		s.world.Mine(old)
		s.world.MineBlocks(3, 0)
		s.sync()
		require.NoError(t, s.SetConfirmations(3))
		payment := s.world.Pay(s.world.Wallet.Script(0, 1), 5000)
		s.world.Mine(payment)
		s.world.Mine()
		s.sync()
		want := []spvnode.EventType{spvnode.EventConfirmed}
		require.Equal(t, want, s.typesOf(payment))

		s.Restart()
		s.world.Mine()
		s.sync()
		want = append(want, spvnode.EventSettled)
		require.Equal(t, want, s.typesOf(payment))

		s.world.Reorg(3)
		s.sync()
		s.world.MineMempool()
		s.world.MineBlocks(5, 0)
		s.sync()
		want = append(want, spvnode.EventReorg, spvnode.EventSeen, spvnode.EventConfirmed, spvnode.EventSettled)
		require.Equal(t, want, s.typesOf(payment))
		require.NotContains(t, s.typesOf(old), spvnode.EventSettled)
		s.want(6000, 0)
	})
}

func TestConsumerGetsEveryEventInOrderAcrossFailuresAndRestarts(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		s.sync()
		first := s.MustStatus().LastEvent + 1
		consumer := world.Must(s.Consumer("orders"))
		for i := range uint32(3) {
			s.world.Mine(s.world.Pay(s.world.Wallet.Script(0, i), 1000))
		}
		s.sync()
		last := s.MustStatus().LastEvent

		var got []uint64
		ctx, stop := context.WithCancel(t.Context())
		require.NoError(t, consumer.Run(ctx, func(ctx context.Context, e spvnode.Event) error {
			got = append(got, e.ID)
			switch len(got) {
			case 1:
				require.ErrorIs(t, consumer.Run(ctx, nil), spvnode.ErrInvalid)
				return errors.New("down")
			case 2:
				require.Equal(t, spvnode.Backlog{Events: last - first + 1, Problem: "down"},
					s.MustStatus().Backlogs["orders"])
			case 3:
				stop()
				return ctx.Err()
			}
			return nil
		}))
		s.Restart()
		ctx, stop = context.WithCancel(t.Context())
		defer stop()
		require.NoError(t, world.Must(s.Consumer("orders")).Run(ctx, func(_ context.Context, e spvnode.Event) error {
			got = append(got, e.ID)
			if e.ID == last {
				stop()
			}
			return nil
		}))
		require.Equal(t, []uint64{first, first, first + 1, first + 1, first + 2, last}, got)
		require.Zero(t, s.MustStatus().Backlogs["orders"])
	})
}

func TestWaitTakesTheAmountOfAURI(t *testing.T) {
	inShop(t, func(t *testing.T, s *shop) {
		order := world.Must(s.NewAddress(spvnode.AddressRequest{Amount: 5000}))
		s.world.Mine(world.Must(s.world.PayAddress(order.Address, 4999)))
		s.sync()
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		result, err := s.Wait(ended, spvnode.WaitRequest{Target: order.URI})
		require.False(t, result.Done)
		require.ErrorIs(t, err, context.Canceled)
		require.True(t, world.Must(s.Wait(ended, spvnode.WaitRequest{Target: order.URI, Amount: 4999})).Done)

		_, err = s.Wait(ended, spvnode.WaitRequest{Target: "bitcoin:" + order.Address + "?amount=1,5"})
		require.ErrorIs(t, err, spvnode.ErrInvalid)
	})
}
