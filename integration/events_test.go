package integration

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/spvnode/spvnode"
)

// eventsAfter describes the events from after up to the latest, which it returns.
func (c *client) eventsAfter(after uint64) (lines []string, last uint64) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	last = c.status().LastEvent
	if after == last {
		return nil, last
	}
	for e, err := range c.Events(ctx, after) {
		check(c.t, err)
		if after++; e.ID != after {
			c.t.Fatalf("event %d came in the place of %d", e.ID, after)
		}
		line := fmt.Sprint(e.Type, " ", e.TxID)
		if e.Height != nil {
			line += fmt.Sprint("@", *e.Height)
		}
		if lines = append(lines, line); e.ID == last {
			break
		}
	}
	return lines, last
}

func TestEventsResumeAcrossRestarts(t *testing.T) {
	t.Parallel()
	w := newWorld()
	server := w.btcd(t)
	c := w.client(t, spvnode.Auto)
	payment := w.pay(0)
	id := payment.TxID()
	var cursor uint64
	var all []string
	for _, step := range []struct {
		change func()
		want   []string
	}{
		{func() {}, []string{"tip @110"}},
		{func() { check(t, w.Broadcast(payment)) }, []string{"seen " + id}},
		{func() { w.MineMempool() }, []string{"confirmed " + id + "@111", "tip @111"}},
		{func() {}, nil},
		{func() { w.Reorg(1) }, []string{"reorg @110", "seen " + id, "tip @112"}},
		{func() { w.Mine(w.DoubleSpend(payment)) }, []string{"conflicted " + id, "tip @113"}},
		{func() { check(t, c.Rescan(nil)) }, nil},
	} {
		step.change()
		server.catchUp(t)
		c.sync(server)
		c.restart()
		var got []string
		if got, cursor = c.eventsAfter(cursor); !slices.Equal(got, step.want) {
			t.Errorf("got %q, want %q", got, step.want)
		}
		all = append(all, got...)
	}
	if again, _ := c.eventsAfter(0); !slices.Equal(again, all) {
		t.Errorf("from the start they are %q, and were %q", again, all)
	}
	for _, err := range c.Events(t.Context(), cursor+5) {
		if !errors.Is(err, spvnode.ErrEventsLost) {
			t.Errorf("resuming from the future gives %v", err)
		}
		break
	}
}

func TestSubscriberFindsEachEventAlreadyInTheLedger(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		c := w.client(t, mode)
		c.run(w.honestPeer(t))
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		payment, confirmed := w.mined(w.pay(0)), uint32(0)
		for e, err := range c.Events(ctx, 0) {
			check(t, err)
			if e.Type != spvnode.EventConfirmed {
				continue
			}
			if _, err := c.Proof(e.TxID); err != nil || e.TxID != payment.TxID() || e.Net != payment.TxOut[0].Value {
				t.Fatalf("%+v for payment %s: %v", e, payment.TxID(), err)
			}
			if confirmed++; confirmed == 20 {
				return
			}
			payment = w.mined(w.pay(confirmed))
		}
		t.Fatalf("the events ended after %d payments", confirmed)
	})
}
