package shop_test

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

func TestOnlyTheLastOf300OrdersIsPaid(t *testing.T) {
	s := newShop(t, 1)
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
	tx := must(s.chain.PayAddress(last.(string), 5000))
	s.chain.Mine(tx)
	request := spvnode.WaitRequest{Target: last.(string), Amount: 5000, Confirmations: 1}
	require.Equal(t, spvnode.WaitResult{Done: true, Received: 5000, TxIDs: []string{tx.TxID()}, Confirmations: 1}, must(s.Wait(s.ctx, request)))
	s.want(5000, 0)
	require.EqualValues(t, 300, must(s.Status()).Gaps[0].Needed)

	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	request.Confirmations = 2
	result, err := s.Wait(ended, request)
	require.ErrorIs(t, err, context.Canceled)
	require.Equal(t, spvnode.WaitResult{TxIDs: []string{}, Arriving: 5000}, result)
}

func TestWaitDoesNotTakeAPaymentUndoneWhileTheNodeWasDown(t *testing.T) {
	for name, confirmations := range map[string]int32{"reorganised": 1, "no longer held": 0} {
		t.Run(name, func(t *testing.T) {
			s := newShop(t, 1)
			order := must(s.NewAddress(spvnode.AddressRequest{}))
			other := newChain()
			payment := must(s.chain.PayAddress(order.Address, 5000))
			if confirmations > 0 {
				s.chain.Mine(payment)
				other.MineBlocks(3, 0)
			} else {
				require.NoError(t, s.chain.Broadcast(payment))
			}
			s.sync()
			request := spvnode.WaitRequest{Target: order.Address, Confirmations: confirmations}
			require.True(t, must(s.Wait(s.ctx, request)).Done)

			s.restart()
			peer := must(testnet.StartPeer(other, testnet.PeerOptions{}))
			defer peer.Close()
			go func() { assert.NoError(t, s.Run(s.ctx, spvnode.SyncOptions{Connect: []string{peer.Addr()}})) }()
			for !must(s.Status()).Running {
				runtime.Gosched()
			}
			ended, cancel := context.WithCancel(s.ctx)
			cancel()
			for result := (spvnode.WaitResult{Received: 1}); result.Received > 0; runtime.Gosched() {
				result, _ = s.Wait(ended, request)
				require.False(t, result.Done)
				require.NoError(t, s.ctx.Err())
			}
			require.NoError(t, s.Close())
		})
	}
}

func TestSettledPaymentIsUndoneAndSettlesAgain(t *testing.T) {
	s := newShop(t, 1)
	old := s.chain.Pay(s.wallet.Script(0, 0), 1000)
	s.chain.Mine(old)
	s.chain.MineBlocks(3, 0)
	s.sync()
	require.NoError(t, s.SetConfirmations(3))
	payment := s.chain.Pay(s.wallet.Script(0, 1), 5000)
	s.chain.Mine(payment)
	s.chain.Mine()
	s.sync()
	want := []spvnode.EventType{spvnode.EventConfirmed}
	require.Equal(t, want, s.typesOf(payment))

	s.restart()
	s.chain.Mine()
	s.sync()
	want = append(want, spvnode.EventSettled)
	require.Equal(t, want, s.typesOf(payment))

	s.chain.Reorg(3)
	s.sync()
	s.chain.MineMempool()
	s.chain.MineBlocks(5, 0)
	s.sync()
	want = append(want, spvnode.EventReorg, spvnode.EventSeen, spvnode.EventConfirmed, spvnode.EventSettled)
	require.Equal(t, want, s.typesOf(payment))
	require.NotContains(t, s.typesOf(old), spvnode.EventSettled)
	s.want(6000, 0)
}

func TestConsumerGetsEveryEventInOrderAcrossFailuresAndRestarts(t *testing.T) {
	s := newShop(t, 1)
	s.sync()
	first := must(s.Status()).LastEvent + 1
	consumer := must(s.Consumer("orders"))
	for i := range uint32(3) {
		s.chain.Mine(s.chain.Pay(s.wallet.Script(0, i), 1000))
	}
	s.sync()
	last := must(s.Status()).LastEvent

	var got []uint64
	ctx, stop := context.WithCancel(s.ctx)
	require.NoError(t, consumer.Run(ctx, func(ctx context.Context, e spvnode.Event) error {
		switch got = append(got, e.ID); len(got) {
		case 1:
			require.ErrorIs(t, consumer.Run(ctx, nil), spvnode.ErrInvalid)
			return errors.New("down")
		case 2:
			require.Equal(t, spvnode.Backlog{Events: last - first + 1, Problem: "down"}, must(s.Status()).Backlogs["orders"])
		case 3:
			stop()
			return ctx.Err()
		}
		return nil
	}))
	s.restart()
	ctx, stop = context.WithCancel(s.ctx)
	defer stop()
	require.NoError(t, must(s.Consumer("orders")).Run(ctx, func(_ context.Context, e spvnode.Event) error {
		if got = append(got, e.ID); e.ID == last {
			stop()
		}
		return nil
	}))
	require.Equal(t, []uint64{first, first, first + 1, first + 1, first + 2, last}, got)
	require.Zero(t, must(s.Status()).Backlogs["orders"])
}

func TestWaitTakesTheAmountOfAURI(t *testing.T) {
	s := newShop(t, 1)
	order := must(s.NewAddress(spvnode.AddressRequest{Amount: 5000}))
	s.chain.Mine(must(s.chain.PayAddress(order.Address, 4999)))
	s.sync()
	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	result, err := s.Wait(ended, spvnode.WaitRequest{Target: order.URI})
	require.False(t, result.Done)
	require.ErrorIs(t, err, context.Canceled)
	require.True(t, must(s.Wait(ended, spvnode.WaitRequest{Target: order.URI, Amount: 4999})).Done)

	_, err = s.Wait(ended, spvnode.WaitRequest{Target: "bitcoin:" + order.Address + "?amount=1,5"})
	require.ErrorIs(t, err, spvnode.ErrInvalid)
}
