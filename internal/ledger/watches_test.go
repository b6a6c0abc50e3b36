package ledger_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/ledgertest"
	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
)

func TestDeepReorgHasADateResolvedOnTheNewBranch(t *testing.T) {
	for _, c := range []struct{ onNewBranch, want int32 }{{onNewBranch: 70, want: 70}, {onNewBranch: 90, want: 80}} {
		f := newFixture(t, wallet.Watch{BirthTime: 80})
		require.NoError(t, f.Resolve(eachSecond))
		require.NoError(t, f.Rewind(10, f.now))
		f.restart()
		_, resolved := f.Birthday()
		require.False(t, resolved)
		require.NoError(t, f.Resolve(func(time.Time) int32 { return c.onNewBranch }))
		birthday, _ := f.Birthday()
		require.Equal(t, c.want, birthday)
	}
}

func TestGrowthOfAnExclusiveBranchHasNoPast(t *testing.T) {
	reserve := func(f *fixture) { require.NoError(t, f.Reserve(ledger.Place{Index: 180})) }
	exclusive := wallet.Watch{Exclusive: true}
	for name, c := range map[string]struct {
		watches []wallet.Watch
		grow    func(*fixture)
		want    int32
	}{
		"a reservation":  {watches: []wallet.Watch{exclusive}, grow: reserve, want: watchlist.Never},
		"declared later": {watches: []wallet.Watch{{}, exclusive, {}}, grow: reserve, want: watchlist.Never},
		"a payment": {watches: []wallet.Watch{{Exclusive: true, Range: 200}}, want: 7, grow: func(f *fixture) {
			f.mine(7, f.pay(199, 1))
		}},
		"not declared":               {watches: []wallet.Watch{{}}, grow: reserve},
		"shared with another wallet": {watches: []wallet.Watch{exclusive, {Wallet: "b", Range: 900}}, grow: reserve},
		"a wider range": {watches: []wallet.Watch{exclusive}, grow: func(f *fixture) {
			f.watch(wallet.Watch{Range: 500})
		}},
		"a client's request": {watches: []wallet.Watch{exclusive}, grow: func(f *fixture) {
			require.NoError(t, f.DeriveAhead(ledger.Place{Index: 199}))
		}},
	} {
		f := newFixture(t, c.watches...)
		f.restart()
		c.grow(f)
		want := []ledger.WatchChange{{Kind: ledger.Grown, Count: 1, From: 200, PayableFrom: c.want}}
		require.Equal(t, want, f.WatchChanges(), name)
		_, limited := f.View("a", 0).LookAheadLeft()
		require.Equal(t, name == "not declared", limited, name)
	}
}

func TestKeysTimesRangeIsLimited(t *testing.T) {
	var keys []string
	for i := range 10 {
		keys = append(keys, fmt.Sprintf("%s/%d/*", testKey, i))
	}
	w := wallet.Watch{Wallet: "a", Descriptor: "wsh(multi(2," + strings.Join(keys, ",") + "))", Range: 500_000}
	_, err := watchlist.NewBatch([]wallet.Watch{w}, params)
	require.NoError(t, err)
	w.Range++
	_, err = watchlist.NewBatch([]wallet.Watch{w}, params)
	require.ErrorContains(t, err, "give at most 500000")
}

func TestDerivationEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := watchlist.Derive(ctx, watchlist.Derivation{Descriptor: parse(account(0)), To: watchlist.MaxGap})
	require.ErrorIs(t, err, context.Canceled)
}

// Deriving a script allocates many times, so few allocations show that none was derived.
func TestSuppliedScriptsAreNotDerivedAgain(t *testing.T) {
	const wide = 600
	watches := []wallet.Watch{
		{Wallet: "a", Descriptor: account(0), Range: wide},
		{Wallet: "b", Descriptor: account(0), Range: wide / 2},
	}
	newBatch := func() *watchlist.Batch { return must(watchlist.NewBatch(watches, params)) }
	jobs := must(ledger.Open(params, new(ledgertest.Memory))).DerivationsToAdd(newBatch())
	require.Len(t, jobs, 1)
	scripts := must(watchlist.Derive(t.Context(), jobs[0]))

	var l *ledger.Ledger
	allocations := testing.AllocsPerRun(1, func() {
		l = must(ledger.Open(params, new(ledgertest.Memory)))
		l.Supply(scripts)
		must(l.AddBatch(newBatch(), noHeaders))
	})
	require.Less(t, allocations, float64(2*wide))
	require.Equal(t, precomputed().scripts[0][:wide], slices.Collect(l.ScriptsOf(0, 0, 2*wide)))
	require.Empty(t, l.DerivationsToAdd(newBatch()))
}

func TestLargeGrowthIsForeseen(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	require.NoError(t, f.Reserve(ledger.Place{Index: 180}))
	require.Empty(t, f.DerivationsDue())
	derived := f.Branch(0).Derived
	require.NoError(t, f.Reserve(ledger.Place{Index: derived - 100}))
	jobs := f.DerivationsDue()
	require.Len(t, jobs, 1)
	f.Supply(must(watchlist.Derive(t.Context(), jobs[0])))
	require.Empty(t, f.DerivationsDue())
	require.NoError(t, f.Reserve(ledger.Place{Index: derived - 20}))
	require.Equal(t, []uint32{derived, f.Branch(0).Derived}, []uint32{jobs[0].From, jobs[0].To})
}

func TestStoredScriptsAreUsedOnlyIfWhole(t *testing.T) {
	var disk ledgertest.Memory
	l := must(ledger.Open(params, &disk))
	must(l.Add([]wallet.Watch{{Wallet: "a", Descriptor: account(0)}}, noHeaders))
	changes := l.Changes()
	disk.Apply(changes)
	packed := changes.Scripts[account(0)]
	for name, stored := range map[string][]byte{
		"whole":                 packed,
		"missing":               nil,
		"cut inside a script":   packed[:100],
		"cut between scripts":   packed[:1+24*5],
		"of another descriptor": precomputed().packed[account(1)],
		"of a later version":    append([]byte{2}, packed[1:]...),
	} {
		disk.Apply(ledger.Changes{Scripts: map[string][]byte{account(0): stored}})
		l = must(ledger.Open(params, &disk))
		require.Equal(t, precomputed().scripts[0][:200], slices.Collect(l.ScriptsOf(0, 0, 200)), name)
		require.Equal(t, name == "whole", l.Changes().Scripts == nil, name)
	}
}

func TestOneShotReservationsReadNoTransactions(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	f.mine(1, f.pay(0, 10))
	f.relay(f.pay(1, 10))
	f.store()
	f.disk.passes = 0
	for index := 2; index < 180; index++ {
		summary := f.Summary()
		f.restart()
		require.True(t, f.UseSummary(summary))
		next := must(f.View("", 1).NextAddress())
		require.Equal(t, script(index), next.Script)
		require.NoError(t, f.Reserve(next.Place))
		require.Empty(t, f.Outgoing())
	}
	require.Zero(t, f.disk.passes)
}

func TestAddressesListsReceivingPaidChangeAndSingles(t *testing.T) {
	change := precomputed().scripts[1]
	f := newFixture(t,
		wallet.Watch{},
		wallet.Watch{Descriptor: "raw(51)"},
		wallet.Watch{Descriptor: wallet.Address(script(900), params)},
		wallet.Watch{Descriptor: account(1), Change: true},
	)
	payment := f.pay(1, 10)
	payment.TxOut = append(payment.TxOut, f.pay(50, 1).TxOut[0], f.pay(0, 1).TxOut[0])
	payment.TxOut[2].PkScript = change[3]
	f.mine(1, payment)
	page, _ := f.View("a", 1).Addresses(0, -1)
	var got [][]byte
	for _, a := range page {
		got = append(got, a.Script)
	}
	require.Equal(t, [][]byte{script(0), script(1), script(2), script(50), script(900), change[3]}, got)
}
