package ledger_test

import (
	"cmp"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/ledgertest"
	"github.com/spvnode/spvnode/wallet"
)

// An oracle works the ledger out from what is stored, in the plainest way.
type oracle struct {
	watches []wallet.Watch
	ends    []gapEnds        // of each watch
	records []*wallet.Record // oldest first
	byID    map[chainhash.Hash]*wallet.Record
}

// gapEnds are the indexes below which payments count.
type gapEnds struct{ confirmed, unconfirmed uint32 }

func newOracle(m *ledgertest.Memory) *oracle {
	o := &oracle{byID: make(map[chainhash.Hash]*wallet.Record)}
	_ = m.Watches(func(_ uint64, w wallet.Watch) error {
		o.watches = append(o.watches, w)
		return nil
	})
	slices.Reverse(o.watches)
	_ = m.Records(func(r *wallet.Record) {
		o.records = append(o.records, r)
		o.byID[r.ID] = r
	})
	slices.SortFunc(o.records, func(a, b *wallet.Record) int { return cmp.Compare(age(a), age(b)) })
	for _, w := range o.watches {
		confirmed := o.gapEnd(w, max(w.Range, w.Reserved+w.Gap), mined)
		unconfirmed := o.gapEnd(w, confirmed, func(*wallet.Record) bool { return true })
		o.ends = append(o.ends, gapEnds{confirmed: confirmed, unconfirmed: unconfirmed})
	}
	return o
}

func mined(r *wallet.Record) bool { return r.Block != nil }

func age(r *wallet.Record) int64 {
	if !mined(r) {
		return r.Seen
	}
	return int64(r.Block.Height)<<32 | int64(r.Block.Index)
}

func heightOf(r *wallet.Record) int32 {
	if !mined(r) {
		return r.SeenHeight + 1
	}
	return r.Block.Height
}

type watchedScript struct{ descriptor, script string }

// indexes has the index of every script that the tests watch.
var indexes = sync.OnceValue(func() map[watchedScript]uint32 {
	m := make(map[watchedScript]uint32)
	for number, scripts := range precomputed().scripts {
		descriptor := account(number)
		for index, script := range scripts {
			m[watchedScript{descriptor: descriptor, script: string(script)}] = uint32(index)
			if index < usedIndexes {
				single := parse(wallet.Address(script, params)).String()
				m[watchedScript{descriptor: single, script: string(script)}] = 0
			}
		}
	}
	return m
})

// scans returns the index at which w scans for an output of r.
func scans(w wallet.Watch, r *wallet.Record, out *wire.TxOut) (uint32, bool) {
	index, watched := indexes()[watchedScript{descriptor: w.Descriptor, script: string(out.PkScript)}]
	born := w.Birthday != wallet.Unresolved && w.Birthday <= heightOf(r)
	return index, watched && born && index < w.Derived
}

func (o *oracle) gapEnd(w wallet.Watch, end uint32, counts func(*wallet.Record) bool) uint32 {
	for before := uint32(0); end != before; {
		before = end
		for _, r := range o.records {
			for _, out := range r.Tx.TxOut {
				if index, ok := scans(w, r, out); ok && counts(r) && index < end {
					end = max(end, index+1+w.Gap)
				}
			}
		}
	}
	return end
}

func (o *oracle) output(op wire.OutPoint) (*wallet.Record, *wire.TxOut) {
	if r := o.byID[op.Hash]; r != nil && int(op.Index) < len(r.Tx.TxOut) {
		return r, r.Tx.TxOut[op.Index]
	}
	return nil, nil
}

func (o *oracle) scanned(op wire.OutPoint) bool {
	r, out := o.output(op)
	return r != nil && slices.ContainsFunc(o.watches, func(w wallet.Watch) bool {
		_, ok := scans(w, r, out)
		return ok
	})
}

func (o *oracle) owns(name string, op wire.OutPoint) bool {
	r, out := o.output(op)
	if r == nil {
		return false
	}
	for i, w := range o.watches {
		end := o.ends[i].unconfirmed
		if mined(r) {
			end = o.ends[i].confirmed
		}
		index, ok := scans(w, r, out)
		if ok && index < end && (name == "" || name == w.Wallet) {
			return !o.impliedConfirmed(r)
		}
	}
	return false
}

func inputs(r *wallet.Record) []wire.OutPoint {
	if blockchain.IsCoinBaseTx(r.Tx) {
		return nil
	}
	var ops []wire.OutPoint
	for _, in := range r.Tx.TxIn {
		ops = append(ops, in.PreviousOutPoint)
	}
	return ops
}

func outputs(r *wallet.Record) []wire.OutPoint {
	var ops []wire.OutPoint
	for i := range r.Tx.TxOut {
		ops = append(ops, wire.OutPoint{Hash: r.ID, Index: uint32(i)})
	}
	return ops
}

// spender returns a transaction that spends one of ops and passes the test, or nil.
func (o *oracle) spender(ops []wire.OutPoint, test func(*wallet.Record) bool) *wallet.Record {
	for _, r := range o.records {
		for _, in := range r.Tx.TxIn {
			if slices.Contains(ops, in.PreviousOutPoint) && test(r) {
				return r
			}
		}
	}
	return nil
}

func (o *oracle) awaits(op wire.OutPoint) bool {
	ours := func(r *wallet.Record) bool {
		return !mined(r) && (r.Local || slices.ContainsFunc(append(inputs(r), outputs(r)...), o.scanned))
	}
	ops := []wire.OutPoint{op}
	return (o.scanned(op) || o.spender(ops, ours) != nil) && o.spender(ops, mined) == nil
}

// effect returns what r adds to a wallet, and whether it is in its history.
func (o *oracle) effect(name string, r *wallet.Record) (net int64, touches bool) {
	for _, op := range append(inputs(r), outputs(r)...) {
		if !o.owns(name, op) || o.impliedConfirmed(r) {
			continue
		}
		touches = true
		_, out := o.output(op)
		if op.Hash == r.ID {
			net += out.Value
		} else {
			net -= out.Value
		}
	}
	return net, touches
}

func (o *oracle) fee(r *wallet.Record) *int64 {
	var fee int64
	for _, op := range inputs(r) {
		parent, out := o.output(op)
		if parent == nil || o.impliedConfirmed(parent) {
			return nil
		}
		fee += out.Value
	}
	for _, out := range r.Tx.TxOut {
		fee -= out.Value
	}
	if fee < 0 {
		return nil
	}
	return &fee
}

// A statement is all that a wallet shows.
type statement struct {
	Confirmed, Pending, Immature int64
	Coins                        []coinLine
	History                      []historyLine
}

type coinLine struct {
	wire.OutPoint
	Value   int64
	SpentBy *chainhash.Hash
}

type historyLine struct {
	ID         chainhash.Hash
	Status     wallet.Status
	State      ledger.State
	Net        int64
	Recipients []uint32
	Fee        *int64
}

func (o *oracle) statement(name string, tip, minConf int32) statement {
	var s statement
	owned := func(op wire.OutPoint) bool { return o.owns(name, op) }
	for _, r := range o.records {
		net, touches := o.effect(name, r)
		if !touches {
			continue
		}
		line := historyLine{ID: r.ID, Status: o.status(r), State: o.state(r), Net: net, Fee: o.fee(r)}
		for _, op := range outputs(r) {
			if owned(op) {
				o.addCoin(&s, name, op, tip, minConf)
			} else if slices.ContainsFunc(inputs(r), owned) {
				line.Recipients = append(line.Recipients, op.Index)
			}
		}
		s.History = append(s.History, line)
		if minConf == 0 && o.countsAsPending(name, r) {
			s.Pending += net
		}
	}
	return s
}

func (o *oracle) addCoin(s *statement, name string, op wire.OutPoint, tip, minConf int32) {
	r, out := o.output(op)
	ops := []wire.OutPoint{op}
	if o.spender(ops, mined) != nil {
		return
	}
	line := coinLine{OutPoint: op, Value: out.Value}
	isPending := func(r *wallet.Record) bool { return o.status(r) == wallet.Pending }
	if spender := o.spender(ops, isPending); spender != nil {
		line.SpentBy = &spender.ID
	}
	if !mined(r) {
		if minConf == 0 && line.SpentBy == nil && o.countsAsPending(name, r) {
			s.Coins = append(s.Coins, line)
		}
		return
	}
	depth := tip - heightOf(r) + 1
	if depth < minConf {
		return
	}
	s.Coins = append(s.Coins, line)
	if inputs(r) == nil && depth < int32(params.CoinbaseMaturity) {
		s.Immature += out.Value
	} else {
		s.Confirmed += out.Value
	}
}

func statementOf(v ledger.View, minConf int32) statement {
	var s statement
	s.Confirmed, s.Pending, s.Immature = v.BalanceAt(minConf)
	for _, e := range v.History() {
		line := historyLine{ID: e.ID, Status: e.Status, State: e.Outcome.State, Net: e.Net, Fee: e.Fee}
		for _, p := range e.Recipients {
			line.Recipients = append(line.Recipients, p.Vout)
		}
		s.History = append(s.History, line)
	}
	coins, _ := v.CoinPage(minConf, 0, -1)
	for _, c := range coins {
		s.Coins = append(s.Coins, coinLine{OutPoint: c.OutPoint, Value: c.Value, SpentBy: c.SpentBy})
	}
	return s
}
