package ledger_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// An oracle works the ledger out from what is stored, in the plainest way.
type oracle struct {
	watches []wallet.Watch
	records []*wallet.Record // oldest first
	byID    map[chainhash.Hash]*wallet.Record
	reaches [][2]uint32 // of each watch, for confirmed and for unconfirmed payments
}

func newOracle(m *ledger.Memory) *oracle {
	o := &oracle{byID: make(map[chainhash.Hash]*wallet.Record)}
	_ = m.Watches(func(_ uint64, w wallet.Watch) error { o.watches = append(o.watches, w); return nil })
	slices.Reverse(o.watches)
	_ = m.Records(func(r *wallet.Record) { o.records, o.byID[r.ID] = append(o.records, r), r })
	age := func(r *wallet.Record) int64 {
		if r.Block == nil {
			return r.Seen
		}
		return int64(r.Block.Height)<<32 | int64(r.Block.Index)
	}
	slices.SortFunc(o.records, func(a, b *wallet.Record) int { return cmp.Compare(age(a), age(b)) })
	for _, w := range o.watches {
		confirmed := o.reach(w, max(w.Range, w.Reserved+w.Gap), func(r *wallet.Record) bool { return r.Block != nil })
		o.reaches = append(o.reaches, [2]uint32{confirmed, o.reach(w, confirmed, func(*wallet.Record) bool { return true })})
	}
	return o
}

func heightOf(r *wallet.Record) int32 {
	if r.Block == nil {
		return r.SeenHeight + 1
	}
	return r.Block.Height
}

// indexes maps a descriptor and a script to its index, for all that the tests watch.
var indexes = sync.OnceValue(func() map[[2]string]uint32 {
	m := make(map[[2]string]uint32)
	for number, scripts := range precomputed().scripts {
		descriptor := account(number)
		for index, script := range scripts {
			if m[[2]string{descriptor, string(script)}] = uint32(index); index < usedIndexes {
				m[[2]string{parse(wallet.Address(script, params)).String(), string(script)}] = 0
			}
		}
	}
	return m
})

// scans returns the index at which w scans for an output of r.
func scans(w wallet.Watch, r *wallet.Record, out *wire.TxOut) (uint32, bool) {
	index, ok := indexes()[[2]string{w.Descriptor, string(out.PkScript)}]
	return index, ok && index < w.Derived && w.Birthday != wallet.Unresolved && w.Birthday <= heightOf(r)
}

func (o *oracle) reach(w wallet.Watch, reach uint32, counts func(*wallet.Record) bool) uint32 {
	for before := uint32(0); reach != before; {
		before = reach
		for _, r := range o.records {
			for _, out := range r.Tx.TxOut {
				if index, ok := scans(w, r, out); ok && counts(r) && index < reach {
					reach = max(reach, index+1+w.Gap)
				}
			}
		}
	}
	return reach
}

func (o *oracle) output(op wire.OutPoint) (*wallet.Record, *wire.TxOut) {
	if r := o.byID[op.Hash]; r != nil && int(op.Index) < len(r.Tx.TxOut) {
		return r, r.Tx.TxOut[op.Index]
	}
	return nil, nil
}

func (o *oracle) scanned(op wire.OutPoint) bool {
	r, out := o.output(op)
	return r != nil && slices.ContainsFunc(o.watches, func(w wallet.Watch) bool { _, ok := scans(w, r, out); return ok })
}

func (o *oracle) owns(name string, op wire.OutPoint) bool {
	r, out := o.output(op)
	for i := 0; r != nil && i < len(o.watches); i++ {
		w, reach := o.watches[i], o.reaches[i]
		index, ok := scans(w, r, out)
		if ok && (name == "" || name == w.Wallet) && (index < reach[0] || r.Block == nil && index < reach[1]) {
			return !o.buried(r)
		}
	}
	return false
}

func inputs(r *wallet.Record) (ops []wire.OutPoint) {
	for _, in := range r.Tx.TxIn {
		if !blockchain.IsCoinBaseTx(r.Tx) {
			ops = append(ops, in.PreviousOutPoint)
		}
	}
	return ops
}

func outputs(r *wallet.Record) (ops []wire.OutPoint) {
	for i := range r.Tx.TxOut {
		ops = append(ops, wire.OutPoint{Hash: r.ID, Index: uint32(i)})
	}
	return ops
}

// spender returns a transaction that spends one of ops and passes the test.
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

func mined(r *wallet.Record) bool { return r.Block != nil }

func (o *oracle) buried(r *wallet.Record) bool {
	return !mined(r) && o.spender(outputs(r), func(child *wallet.Record) bool { return mined(child) || o.buried(child) }) != nil
}

// inLine reports whether r or an ancestor passes the test, as far up as they are in doubt.
func (o *oracle) inLine(r *wallet.Record, test func(*wallet.Record) bool) bool {
	return r != nil && !mined(r) && !o.buried(r) &&
		(test(r) || slices.ContainsFunc(inputs(r), func(op wire.OutPoint) bool { return o.inLine(o.byID[op.Hash], test) }))
}

func (o *oracle) doomed(r *wallet.Record) bool {
	return o.inLine(r, func(r *wallet.Record) bool { return inputs(r) == nil || o.spender(inputs(r), mined) != nil })
}

func (o *oracle) absent(r *wallet.Record) bool {
	return o.inLine(r, func(r *wallet.Record) bool { return r.Memo[16] == 1 || r.Memo[16] == 3 || r.Memo[25]&2 != 0 })
}

func (o *oracle) stronger(a, b *wallet.Record) bool {
	rank := func(r *wallet.Record) int64 {
		const underbid = 2
		switch {
		case o.buried(r):
			return math.MaxInt64
		case r.Memo[16] == underbid || r.Memo[16] == 3:
			return -r.Seen
		}
		return max(r.Seen, int64(binary.BigEndian.Uint64([]byte(r.Memo[8:]))))
	}
	return !o.doomed(a) && !o.absent(a) && (o.absent(b) || cmp.Or(cmp.Compare(rank(a), rank(b)), bytes.Compare(a.ID[:], b.ID[:])) > 0)
}

func (o *oracle) status(r *wallet.Record) wallet.Status {
	switch {
	case mined(r):
		return wallet.Confirmed
	case o.doomed(r), o.inLine(r, func(r *wallet.Record) bool {
		return o.spender(inputs(r), func(rival *wallet.Record) bool { return rival != r && o.stronger(rival, r) }) != nil
	}):
		return wallet.Conflicted
	case o.absent(r), o.buried(r):
		return wallet.Dropped
	}
	return wallet.Pending
}

func (o *oracle) awaits(op wire.OutPoint) bool {
	ours := func(r *wallet.Record) bool {
		return !mined(r) && (r.Local || slices.ContainsFunc(append(inputs(r), outputs(r)...), o.scanned))
	}
	ops := []wire.OutPoint{op}
	return (o.scanned(op) || o.spender(ops, ours) != nil) && o.spender(ops, mined) == nil
}

func (o *oracle) counts(name string, r *wallet.Record) bool {
	return o.status(r) == wallet.Pending && !o.inLine(r, func(r *wallet.Record) bool {
		var net int64
		for _, op := range append(inputs(r), outputs(r)...) {
			if _, out := o.output(op); o.owns(name, op) && op.Hash == r.ID {
				net += out.Value
			} else if o.owns(name, op) {
				net -= out.Value
			}
		}
		return net > 0 && r.Memo[16] != 4
	})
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
	ID     chainhash.Hash
	Status wallet.Status
	Net    int64
}

func (o *oracle) statement(name string, tip, minConf int32) (s statement) {
	for _, r := range o.records {
		line, touches := historyLine{ID: r.ID, Status: o.status(r)}, false
		for _, op := range append(inputs(r), outputs(r)...) {
			if _, out := o.output(op); o.owns(name, op) && !o.buried(r) {
				if touches = true; op.Hash == r.ID {
					line.Net += out.Value
					o.addCoin(&s, name, op, tip, minConf)
				} else {
					line.Net -= out.Value
				}
			}
		}
		if touches {
			s.History = append(s.History, line)
		}
		if !mined(r) && o.counts(name, r) && minConf == 0 {
			s.Pending += line.Net
		}
	}
	return s
}

func (o *oracle) addCoin(s *statement, name string, op wire.OutPoint, tip, minConf int32) {
	r, out := o.output(op)
	ops, c := []wire.OutPoint{op}, coinLine{OutPoint: op, Value: out.Value}
	if o.spender(ops, mined) != nil {
		return
	}
	if spender := o.spender(ops, func(r *wallet.Record) bool { return o.status(r) == wallet.Pending }); spender != nil {
		c.SpentBy = &spender.ID
	}
	if mined(r) || o.counts(name, r) && c.SpentBy == nil {
		s.Coins = append(s.Coins, c)
	}
	switch depth := tip - heightOf(r) + 1; {
	case !mined(r) || depth < minConf:
	case inputs(r) == nil && depth < int32(params.CoinbaseMaturity):
		s.Immature += out.Value
	default:
		s.Confirmed += out.Value
	}
}

func statementOf(v ledger.View, minConf int32) (s statement) {
	s.Confirmed, s.Pending, s.Immature = v.BalanceAt(minConf)
	for _, e := range v.History() {
		s.History = append(s.History, historyLine{e.ID, e.Status, e.Net})
	}
	for _, c := range v.Coins() {
		s.Coins = append(s.Coins, coinLine{c.OutPoint, c.Value, c.SpentBy})
	}
	return s
}
