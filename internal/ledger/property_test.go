package ledger_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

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
	rng     *rand.Rand
	txs     []*wire.MsgTx
	chain   map[*wire.MsgTx]wallet.Placement // which the ledger may not know yet
	tip     int32
	reorgs  byte
	awaited map[wire.OutPoint]bool // as AwaitChanges has it
	shifted []ledger.Branch        // as Shifts has it
}

// SPVNODE_LEDGER_SEEDS raises the number of runs.
func TestIndexesMatchThePlainRecomputation(t *testing.T) {
	seeds := 60
	if testing.Short() {
		seeds = 15
	}
	_, _ = fmt.Sscan(os.Getenv("SPVNODE_LEDGER_SEEDS"), &seeds)
	for seed := range seeds {
		if !t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := &run{
				fixture: newFixture(t), rng: rand.New(rand.NewPCG(uint64(seed), 0)), tip: 1,
				chain: make(map[*wire.MsgTx]wallet.Placement), awaited: make(map[wire.OutPoint]bool),
			}
			r.disk.Apply(ledger.Changes{Watches: []wallet.Watch{{Wallet: "a", Descriptor: account(0), Gap: 3, Derived: 4}}})
			r.reopen()
			for range 120 {
				if r.act(); r.rng.IntN(3) == 0 {
					r.check()
				}
			}
			r.check()
		}) {
			break
		}
	}
}

func (r *run) reopen() {
	r.restart()
	r.shifted, r.awaited = r.branches(), make(map[wire.OutPoint]bool)
	for op := range r.Outpoints() {
		r.awaited[op] = true
	}
}

func (r *run) branches() (all []ledger.Branch) {
	for i := range r.Len() {
		all = append(all, r.Branch(i))
	}
	return all
}

func (r *run) anyScript() []byte {
	if r.rng.IntN(4) == 0 {
		return foreign
	}
	return precomputed().scripts[r.rng.IntN(5)/4][r.rng.IntN(usedIndexes)]
}

func (r *run) invent() *wire.MsgTx {
	r.serial++
	tx := &wire.MsgTx{LockTime: r.serial}
	for range 1 + r.rng.IntN(2) {
		tx.AddTxOut(wire.NewTxOut(1+r.rng.Int64N(1000), r.anyScript()))
		op := wire.OutPoint{Hash: chainhash.Hash{1}, Index: r.rng.Uint32N(30)}
		if len(r.txs) > 0 && r.rng.IntN(3) > 0 {
			parent := r.anyTx()
			op = wire.OutPoint{Hash: parent.TxHash(), Index: uint32(r.rng.IntN(len(parent.TxOut)))}
		}
		if len(tx.TxIn) == 0 || tx.TxIn[0].PreviousOutPoint != op {
			tx.AddTxIn(&wire.TxIn{PreviousOutPoint: op})
		}
	}
	if r.rng.IntN(15) == 0 {
		tx.TxIn = []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Index: wire.MaxPrevOutIndex}}}
	}
	r.txs = append(r.txs, tx)
	return tx
}

func (r *run) anyTx() *wire.MsgTx {
	if len(r.txs) == 0 {
		return r.invent()
	}
	return r.txs[len(r.txs)-1-r.rng.IntN(min(len(r.txs), 12))]
}

// extend puts tx and its ancestors in the tip's block, unless the chain rules one out.
func (r *run) extend(tx *wire.MsgTx) bool {
	if _, ok := r.chain[tx]; ok {
		return true
	}
	for _, parent := range r.txs {
		if id := parent.TxHash(); slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint.Hash == id }) && !r.extend(parent) {
			return false
		}
	}
	for other := range r.chain {
		for _, in := range other.TxIn {
			op := in.PreviousOutPoint
			if op.Index != wire.MaxPrevOutIndex && slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint == op }) {
				return false
			}
		}
	}
	r.serial++
	r.chain[tx] = wallet.Placement{Hash: chainhash.Hash{r.reorgs}, Height: r.tip, Index: r.serial}
	return true
}

func (r *run) act() {
	r.now = r.now.Add(time.Second)
	switch n, tx := r.rng.IntN(100), r.anyTx(); {
	case n < 22:
		r.Offer(r.invent(), r.tip, r.now)
	case n < 28:
		r.Offer(tx, r.tip, r.now)
	case n < 34:
		if tx = r.invent(); tx.TxIn[0].PreviousOutPoint.Index != wire.MaxPrevOutIndex {
			r.Submit(tx, r.tip, r.now)
		}
	case n < 62:
		if n < 42 {
			tx = r.invent()
		}
		if r.extend(tx) && (r.Needs(tx, r.chain[tx].Height) || r.Status(tx.TxHash()) != "") {
			must(r.Confirm(tx, r.chain[tx]))
		}
	case n < 68:
		r.tip += 1 + r.rng.Int32N(2)*60
	case n < 71:
		r.tip = max(r.tip-1-r.rng.Int32N(2)*60, 0)
		maps.DeleteFunc(r.chain, func(_ *wire.MsgTx, at wallet.Placement) bool { return at.Height > r.tip })
		require.NoError(r.t, r.Rewind(r.tip, r.now))
		r.tip, r.reorgs = r.tip+1, r.reorgs+1
	case n < 76:
		r.MarkDropped(tx.TxHash())
	case n < 81:
		r.MarkHeld(tx.TxHash(), r.now)
	case n < 82:
		r.ForgetHolders()
	case n < 84:
		r.MarkRefused(tx.TxHash(), "no")
	case n < 86:
		r.Forget(tx.TxHash())
	case n < 87:
		r.Expire(r.now.Add(14*24*time.Hour - time.Minute))
	case n < 89:
		r.check()
		r.reopen()
	default:
		r.check() // as a node stores before its user acts
		r.changeWatches()
	}
}

func (r *run) changeWatches() {
	name := string(rune('a' + r.rng.IntN(2)))
	w := wallet.Watch{Wallet: name, Descriptor: account(r.rng.IntN(2)), Gap: 1 + r.rng.Uint32N(3), Range: r.rng.Uint32N(5), Birthday: r.rng.Int32N(r.tip + 2)}
	switch r.rng.IntN(9) {
	case 0:
		require.NoError(r.t, r.Remove(func(old wallet.Watch) bool { return old.Wallet == name && r.rng.IntN(2) == 0 }))
	case 1:
		require.NoError(r.t, r.Backdate(w.Birthday))
	case 2:
		require.NoError(r.t, r.Resolve(eachSecond))
	case 3:
		if next, err := r.View(name, r.tip).NextAddress(); err == nil {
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

func (r *run) check() {
	r.store()
	require.NoError(r.t, r.Err())
	require.NoError(r.t, r.replay.Check(r.Ledger))
	r.checkShifts()
	o := newOracle(&r.disk.Memory)
	for _, record := range o.records {
		require.Equal(r.t, o.status(record), r.Status(record.ID))
	}
	r.checkAwaited(o)

	name, minConf := [...]string{"", "a", "b"}[r.rng.IntN(3)], [...]int32{0, 0, 1, 2, 70, 130}[r.rng.IntN(6)]
	want := o.statement(name, r.tip, minConf)
	require.Equal(r.t, want, statementOf(r.View(name, r.tip), minConf))
	if r.rng.IntN(4) == 0 {
		fresh := must(ledger.Open(params, &r.disk))
		require.True(r.t, fresh.UseSummary(r.Summary()))
		require.Equal(r.t, r.Gaps(), fresh.Gaps())
		require.Equal(r.t, r.View(name, r.tip).BeyondGap(), fresh.View(name, r.tip).BeyondGap())
		require.Equal(r.t, r.View(name, r.tip).History(), fresh.View(name, r.tip).History())
		require.Equal(r.t, want, statementOf(fresh.View(name, r.tip), minConf))
		changes := fresh.Changes()
		require.True(r.t, changes.Empty(), "a restart changed %+v", changes)
	}
}

func (r *run) checkAwaited(o *oracle) {
	began, ended := r.AwaitChanges()
	for _, op := range began {
		r.awaited[op] = true
	}
	for _, op := range ended {
		delete(r.awaited, op)
	}
	want, listed := make(map[wire.OutPoint]bool), make(map[wire.OutPoint]bool)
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
	for op := range r.Outpoints() {
		listed[op] = true
	}
	require.Equal(r.t, want, listed)
	require.Equal(r.t, want, r.awaited)
}

// checkShifts requires that the shifts name every branch that is not as it was.
func (r *run) checkShifts() {
	unknown := ledger.Branch{Wallet: "?"}
	for _, s := range r.Shifts() {
		switch s.Kind {
		case ledger.Added:
			r.shifted = slices.Insert(r.shifted, s.Branch, slices.Repeat([]ledger.Branch{unknown}, s.Count)...)
		case ledger.Removed:
			r.shifted = slices.Delete(r.shifted, s.Branch, s.Branch+s.Count)
		case ledger.Grown, ledger.Backdated:
			if old := r.shifted[s.Branch]; old != unknown {
				require.True(r.t, s.Kind == ledger.Grown && s.From == old.Derived || s.Kind == ledger.Backdated && s.OldBirthday == old.Birthday)
			}
			r.shifted[s.Branch] = unknown
		}
	}
	now := r.branches()
	require.Len(r.t, r.shifted, len(now))
	for i, b := range r.shifted {
		require.True(r.t, b == unknown || b == now[i], "branch %d went from %+v to %+v unannounced", i, b, now[i])
	}
	r.shifted = now
}
