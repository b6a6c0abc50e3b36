package integration

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// eventsAfter describes the events from after up to the latest, which it returns.
func eventsAfter(node *world.Node, after uint64) (lines []string, last uint64) {
	node.T.Helper()
	ctx, cancel := context.WithTimeout(node.T.Context(), world.Patience)
	defer cancel()
	last = node.MustStatus().LastEvent
	if after == last {
		return nil, last
	}
	for e, err := range node.Events(ctx, after) {
		require.NoError(node.T, err)
		after++
		if e.ID != after {
			node.T.Fatalf("event %d came in the place of %d", e.ID, after)
		}
		line := fmt.Sprint(e.Type, " ", e.TxID)
		if e.Height != nil {
			line += fmt.Sprint("@", *e.Height)
		}
		lines = append(lines, line)
		if e.ID == last {
			break
		}
	}
	return lines, last
}

func TestEventsResumeAcrossRestarts(t *testing.T) {
	t.Parallel()
	w := world.Real()
	server := w.Btcd(t)
	node := w.WalletNode(t, spvnode.Auto)
	payment := w.Payment(0)
	id := payment.TxID()
	var cursor uint64
	var all []string
	for _, step := range []struct {
		change func()
		want   []string
	}{
		{func() {}, []string{"tip @110"}},
		{func() { require.NoError(t, w.Broadcast(payment)) }, []string{"seen " + id}},
		{func() { w.MineMempool() }, []string{"confirmed " + id + "@111", "tip @111"}},
		{func() {}, nil},
		{func() { w.Reorg(1) }, []string{"reorg @110", "seen " + id, "tip @112"}},
		{func() { w.Mine(w.DoubleSpend(payment)) }, []string{"conflicted " + id, "tip @113"}},
		{func() { require.NoError(t, node.Rescan(nil)) }, nil},
	} {
		step.change()
		server.CatchUp(t)
		node.SyncWith(server)
		node.Restart()
		var got []string
		got, cursor = eventsAfter(node, cursor)
		if !slices.Equal(got, step.want) {
			t.Errorf("got %q, want %q", got, step.want)
		}
		all = append(all, got...)
	}
	if again, _ := eventsAfter(node, 0); !slices.Equal(again, all) {
		t.Errorf("from the start they are %q, and were %q", again, all)
	}
	for _, err := range node.Events(t.Context(), cursor+5) {
		if !errors.Is(err, spvnode.ErrEventsLost) {
			t.Errorf("resuming from the future gives %v", err)
		}
		break
	}
}

func TestSubscriberFindsEachEventAlreadyInTheLedger(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		node := w.WalletNode(t, mode)
		node.Follow(w.HonestPeer(t))
		ctx, cancel := context.WithTimeout(t.Context(), world.Patience)
		defer cancel()
		payment := w.Mined(w.Payment(0))
		confirmed := uint32(0)
		for e, err := range node.Events(ctx, 0) {
			require.NoError(t, err)
			if e.Type != spvnode.EventConfirmed {
				continue
			}
			if _, err := node.Proof(e.TxID); err != nil || e.TxID != payment.TxID() || e.Net != payment.TxOut[0].Value {
				t.Fatalf("%+v for payment %s: %v", e, payment.TxID(), err)
			}
			confirmed++
			if confirmed == 20 {
				return
			}
			payment = w.Mined(w.Payment(confirmed))
		}
		t.Fatalf("the events ended after %d payments", confirmed)
	})
}
