package ledger_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// usedIndexes is how many addresses of each account a random run pays.
const usedIndexes = 12

// A run does random things to a ledger, as a scan and its user might.
type run struct {
	*fixture
	rng       *rand.Rand
	txs       []*wire.MsgTx
	chain     map[*wire.MsgTx]wallet.Placement // which the ledger may not know yet
	tip       int32
	reorgs    byte
	awaited   map[wire.OutPoint]bool // as AwaitChanges has it
	announced []ledger.Branch        // as WatchChanges has it
}

func newRun(t *testing.T, seed int) *run {
	r := &run{
		fixture: newFixture(t),
		rng:     rand.New(rand.NewPCG(uint64(seed), 0)),
		chain:   make(map[*wire.MsgTx]wallet.Placement),
		tip:     1,
	}
	r.disk.Apply(ledger.Changes{Watches: []wallet.Watch{{Wallet: "a", Descriptor: account(0), Gap: 3, Derived: 4}}})
	r.reopen()
	return r
}

func (r *run) oneIn(n int) bool { return r.rng.IntN(n) == 0 }

func pick[T any](r *run, choices ...T) T { return choices[r.rng.IntN(len(choices))] }

func (r *run) reopen() {
	r.restart()
	r.announced = r.branches()
	r.awaited = make(map[wire.OutPoint]bool)
	for op := range r.Outpoints() {
		r.awaited[op] = true
	}
}

func (r *run) branches() []ledger.Branch {
	var all []ledger.Branch
	for i := range r.Len() {
		all = append(all, r.Branch(i))
	}
	return all
}

func (r *run) anyScript() []byte {
	if r.oneIn(4) {
		return foreign
	}
	return precomputed().scripts[pick(r, 0, 0, 0, 0, 1)][r.rng.IntN(usedIndexes)]
}

func (r *run) invent() *wire.MsgTx {
	r.serial++
	tx := &wire.MsgTx{LockTime: r.serial}
	for range pick(r, 1, 2) {
		tx.AddTxOut(wire.NewTxOut(1+r.rng.Int64N(1000), r.anyScript()))
		op := wire.OutPoint{Hash: chainhash.Hash{1}, Index: r.rng.Uint32N(30)}
		if len(r.txs) > 0 && !r.oneIn(3) {
			parent := r.anyTx()
			op = wire.OutPoint{Hash: parent.TxHash(), Index: uint32(r.rng.IntN(len(parent.TxOut)))}
		}
		if !spends(tx, op) {
			tx.AddTxIn(&wire.TxIn{PreviousOutPoint: op})
		}
	}
	if r.oneIn(15) {
		tx.TxIn = []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Index: wire.MaxPrevOutIndex}}}
	}
	r.txs = append(r.txs, tx)
	return tx
}

// anyTx returns one of the latest transactions.
func (r *run) anyTx() *wire.MsgTx {
	if len(r.txs) == 0 {
		return r.invent()
	}
	return pick(r, r.txs[max(len(r.txs)-12, 0):]...)
}

func (r *run) anyID() chainhash.Hash { return r.anyTx().TxHash() }

func spends(tx *wire.MsgTx, op wire.OutPoint) bool {
	return slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint == op })
}

func spendsFrom(tx *wire.MsgTx, parent chainhash.Hash) bool {
	return slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint.Hash == parent })
}

// putInChain puts tx and its ancestors in the tip's block, unless the chain rules one out.
func (r *run) putInChain(tx *wire.MsgTx) bool {
	if _, there := r.chain[tx]; there {
		return true
	}
	for _, parent := range r.txs {
		if spendsFrom(tx, parent.TxHash()) && !r.putInChain(parent) {
			return false
		}
	}
	for other := range r.chain {
		for _, in := range other.TxIn {
			if !blockchain.IsCoinBaseTx(other) && spends(tx, in.PreviousOutPoint) {
				return false
			}
		}
	}
	r.serial++
	r.chain[tx] = wallet.Placement{Hash: chainhash.Hash{r.reorgs}, Height: r.tip, Index: r.serial}
	return true
}

// act does one thing.
func (r *run) act() {
	actions := []struct {
		weight int
		do     func()
	}{
		{weight: 20, do: func() { r.Offer(r.invent(), r.tip, r.now) }},
		{weight: 5, do: func() { r.Offer(r.anyTx(), r.tip, r.now) }},
		{weight: 9, do: func() { r.submit(r.invent()) }},
		{weight: 2, do: func() { r.submit(r.anyTx()) }},
		{weight: 8, do: func() { r.confirm(r.invent()) }},
		{weight: 18, do: func() { r.confirm(r.anyTx()) }},
		{weight: 6, do: func() { r.tip += pick[int32](r, 1, 61) }},
		{weight: 3, do: r.reorg},
		{weight: 5, do: func() { r.MarkDropped(r.anyID()) }},
		{weight: 7, do: func() { r.MarkHeld(r.anyID(), r.now) }},
		{weight: 5, do: func() { r.MarkRefused(r.anyID(), "no") }},
		{weight: 2, do: func() { r.Withdraw(r.anyID()) }},
		{weight: 1, do: r.ForgetHolders},
		{weight: 2, do: r.abandon},
		{weight: 1, do: func() { r.Expire(r.now.Add(14*24*time.Hour - 30*time.Second)) }},
		{weight: 1, do: func() { r.now = r.now.Add(pick(r, time.Hour, -time.Hour)) }},
		{weight: 2, do: r.restartAndReserve},
		{weight: 11, do: r.changeWatches},
	}
	total := 0
	for _, action := range actions {
		total += action.weight
	}
	r.now = r.now.Add(time.Second)
	n := r.rng.IntN(total)
	for _, action := range actions {
		if n < action.weight {
			action.do()
			return
		}
		n -= action.weight
	}
}

func (r *run) submit(tx *wire.MsgTx) {
	if !blockchain.IsCoinBaseTx(tx) {
		r.Submit(tx, r.tip, r.now)
	}
}

func (r *run) confirm(tx *wire.MsgTx) {
	if !r.putInChain(tx) {
		return
	}
	if r.Needs(tx, r.chain[tx].Height) || r.Status(tx.TxHash()) != "" {
		must(r.Confirm(tx, r.chain[tx]))
	}
}

func (r *run) reorg() {
	fork := max(r.tip-pick[int32](r, 1, 61), 0)
	maps.DeleteFunc(r.chain, func(_ *wire.MsgTx, at wallet.Placement) bool { return at.Height > fork })
	require.NoError(r.t, r.Rewind(fork, r.now))
	r.tip = fork + 1
	r.reorgs++
}

// abandon also requires that no unconfirmed child outlives its parent.
func (r *run) abandon() {
	id := r.anyID()
	if status := r.Status(id); status == "" || status == wallet.Confirmed {
		return
	}
	r.Forget(id)
	for _, tx := range r.txs {
		if spendsFrom(tx, id) {
			require.Contains(r.t, []wallet.Status{"", wallet.Confirmed}, r.Status(tx.TxHash()))
		}
	}
}

// restartAndReserve is a few one-shot commands, which work from the summary if they can.
func (r *run) restartAndReserve() {
	r.check()
	name := pick(r, "a", "b")
	for range pick(r, 0, 1, 3) {
		summary := r.Summary()
		r.restart()
		require.True(r.t, r.UseSummary(summary))
		if next, err := r.View(name, r.tip).NextAddress(); err == nil {
			require.NoError(r.t, r.Reserve(next.Place))
		}
		r.store()
		r.checkSummary(name, 0)
	}
	r.reopen()
}

func (r *run) changeWatches() {
	r.check() // as a node stores before its user acts
	w := wallet.Watch{
		Wallet:     pick(r, "a", "b"),
		Descriptor: account(pick(r, 0, 1)),
		Change:     r.oneIn(4),
		Gap:        pick[uint32](r, 1, 2, 3),
		Range:      r.rng.Uint32N(5),
		Birthday:   r.rng.Int32N(r.tip + 2),
	}
	switch r.rng.IntN(9) {
	case 0:
		require.NoError(r.t, r.Remove(func(old wallet.Watch) bool { return old.Wallet == w.Wallet && r.oneIn(2) }))
	case 1:
		require.NoError(r.t, r.Backdate(w.Birthday))
	case 2:
		require.NoError(r.t, r.Resolve(eachSecond))
	case 3:
		if next, err := r.View(w.Wallet, r.tip).NextAddress(); err == nil {
			require.NoError(r.t, r.Reserve(next.Place))
		}
	case 4:
		w.BirthTime = int64(w.Birthday) + 1
		r.watch(w)
	case 5:
		w.Descriptor = wallet.Address(script(r.rng.IntN(usedIndexes)), params)
		r.watch(w)
	default:
		r.watch(w)
	}
}
