package ledger_test

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// SPVNODE_LEDGER_SEEDS raises the number of runs.
func TestIndexesMatchThePlainRecomputation(t *testing.T) {
	seeds := 50
	if testing.Short() {
		seeds = 15
	}
	_, _ = fmt.Sscan(os.Getenv("SPVNODE_LEDGER_SEEDS"), &seeds)
	for seed := range seeds {
		passed := t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := newRun(t, seed)
			for range 120 {
				r.act()
				if r.oneIn(3) {
					r.check()
				}
			}
			r.check()
		})
		if !passed {
			break
		}
	}
}

func (r *run) check() {
	r.store()
	require.NoError(r.t, r.Err())
	require.NoError(r.t, r.replay.Check(r.Ledger))
	r.checkWatchChanges()
	o := newOracle(&r.disk.Memory)
	r.checkOutcomes(o)
	r.checkAwaited(o)

	name := pick(r, "", "a", "b")
	minConf := pick[int32](r, 0, 0, 1, 2, 70, 130)
	v := r.View(name, r.tip)
	require.Equal(r.t, o.statement(name, r.tip, minConf), statementOf(v, minConf))
	r.checkMovements(v)
	if r.oneIn(4) {
		r.checkAddresses(name)
		r.checkSummary(name, minConf)
	}
}

// checkOutcomes also requires, without the oracle, that money does not come from
// nowhere: no outpoint has two spenders that count, and none counts without its parents.
func (r *run) checkOutcomes(o *oracle) {
	spent := make(map[wire.OutPoint]bool)
	for _, record := range o.records {
		outcome := r.Outcome(record.ID)
		status := r.Status(record.ID)
		require.Equal(r.t, o.status(record), status)
		require.Equal(r.t, o.state(record), outcome.State)
		require.Equal(r.t, o.heldInRun(record), outcome.Held)
		require.Equal(r.t, status, outcome.State.Status())
		if outcome.LostTo != nil {
			loser := record
			if outcome.Ancestor != nil {
				loser = o.byID[*outcome.Ancestor]
			}
			isWinner := func(r *wallet.Record) bool { return r.ID == *outcome.LostTo && r != loser }
			require.NotNil(r.t, o.spender(inputs(loser), isWinner))
		}
		if status != wallet.Pending && status != wallet.Confirmed {
			continue
		}
		for _, op := range inputs(record) {
			require.False(r.t, spent[op], "%s is spent twice", op)
			spent[op] = true
			if parent := o.byID[op.Hash]; parent != nil && !mined(parent) && !o.impliedConfirmed(parent) {
				require.Equal(r.t, wallet.Pending, r.Status(parent.ID))
			}
		}
	}
}

func (r *run) checkMovements(v ledger.View) {
	for _, e := range v.Outline() {
		detail, _ := v.Detail(e.ID)
		var sum int64
		for _, m := range detail.Movements() {
			sum += m.Value - m.Fee
		}
		require.Equal(r.t, e.Net, sum)
	}
}

// checkAddresses holds the lists that were kept up to date to those made afresh.
func (r *run) checkAddresses(name string) {
	fresh := must(ledger.Open(params, &r.disk))
	want, _ := fresh.View(name, r.tip).Addresses(0, -1)
	skip := r.rng.IntN(4)
	limit := r.rng.IntN(30)
	page, total := r.View(name, r.tip).Addresses(skip, limit)
	from, to := ledger.PageBounds(len(want), skip, limit)
	require.Equal(r.t, want[from:to], page)
	require.Len(r.t, want, total)
}

// answers is what a summary can say of a wallet.
type answers struct {
	Confirmed, Pending, Immature, BeyondGap int64
	Gaps                                    []ledger.Gap
	Next                                    ledger.Address
	LookAhead                               uint32
	History                                 []ledger.Entry
}

func (r *run) answersOf(l *ledger.Ledger, name string, minConf int32) answers {
	v := l.View(name, r.tip)
	a := answers{BeyondGap: v.BeyondGap(), Gaps: l.Gaps(), History: v.History()}
	a.LookAhead, _ = v.LookAheadLeft()
	a.Confirmed, a.Pending, a.Immature = v.BalanceAt(minConf)
	a.Next, _ = v.NextAddress()
	return a
}

// checkSummary requires the same answers from this ledger, from its summary, and
// from the stored transactions.
func (r *run) checkSummary(name string, minConf int32) {
	summarised := must(ledger.Open(params, &r.disk))
	require.True(r.t, summarised.UseSummary(r.Summary()))
	loaded := must(ledger.Open(params, &r.disk))
	want := r.answersOf(loaded, name, minConf)
	require.Equal(r.t, want, r.answersOf(summarised, name, minConf))
	require.Equal(r.t, want, r.answersOf(r.Ledger, name, minConf))
	changes := loaded.Changes()
	require.True(r.t, changes.Empty(), "a restart changed %+v", changes)
}

func (r *run) checkAwaited(o *oracle) {
	began, ended := r.AwaitChanges()
	for _, op := range began {
		r.awaited[op] = true
	}
	for _, op := range ended {
		delete(r.awaited, op)
	}
	want := make(map[wire.OutPoint]bool)
	for _, record := range o.records {
		for _, op := range append(inputs(record), outputs(record)...) {
			if o.awaits(op) {
				want[op] = true
			}
			if want[op] != r.Awaits(op) {
				r.t.Fatalf("awaits %s: %v", op, r.Awaits(op))
			}
		}
	}
	listed := make(map[wire.OutPoint]bool)
	for op := range r.Outpoints() {
		listed[op] = true
	}
	require.Equal(r.t, want, listed)
	require.Equal(r.t, want, r.awaited)
}

// checkWatchChanges requires that the changes name every branch that is not as it was.
func (r *run) checkWatchChanges() {
	unknown := ledger.Branch{Wallet: "?"}
	for _, s := range r.WatchChanges() {
		switch s.Kind {
		case ledger.Added:
			r.announced = slices.Insert(r.announced, s.Branch, slices.Repeat([]ledger.Branch{unknown}, s.Count)...)
		case ledger.Removed:
			r.announced = slices.Delete(r.announced, s.Branch, s.Branch+s.Count)
		case ledger.Grown:
			if old := r.announced[s.Branch]; old != unknown {
				require.Equal(r.t, old.Derived, s.From)
			}
			r.announced[s.Branch] = unknown
		case ledger.Backdated:
			if old := r.announced[s.Branch]; old != unknown {
				require.Equal(r.t, old.Birthday, s.OldBirthday)
			}
			r.announced[s.Branch] = unknown
		}
	}
	now := r.branches()
	require.Len(r.t, r.announced, len(now))
	for i, b := range r.announced {
		require.True(r.t, b == unknown || b == now[i], "branch %d went from %+v to %+v unannounced", i, b, now[i])
	}
	r.announced = now
}
