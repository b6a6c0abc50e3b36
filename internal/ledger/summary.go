package ledger

import (
	"encoding/json"
	"math"
)

const (
	summaryVersion = 2

	// A summary has this many of each wallet's latest transactions, and its coins
	// by height for this many blocks, which must be no fewer than coinbases take
	// to mature.
	summaryDepth = 100
)

// A summary answers the commonest questions without the transactions being read.
type summary struct {
	Version int
	Wallets map[string]walletSummary // and all of them under ""
	Gaps    []Gap
	Waiting int // unconfirmed transactions
}

type walletSummary struct {
	Unspent, Pending, BeyondGap int64
	Recent                      map[int32]sums // the coins above height Floor
	Floor                       int32

	Transactions int
	Latest       json.RawMessage // entries, decoded only for the wallet asked about
	Next         *Address
}

// Summary returns what [Ledger.UseSummary] needs to spare the next start reading
// every transaction. It holds only for as long as the storage stays as it is
// now. It is nil if the ledger was never loaded, or has changes still to be stored.
func (l *Ledger) Summary() []byte {
	x := l.loaded
	if x == nil || len(l.bodies.unstored) > 0 {
		return nil
	}
	s := summary{Version: summaryVersion, Wallets: make(map[string]walletSummary), Gaps: l.Gaps(), Waiting: len(x.graph.unconfirmed)}
	for _, name := range append(l.list.Wallets(), "") {
		v, b := l.View(name, math.MaxInt32), x.books.of(name)
		w := walletSummary{Unspent: b.unspent, Pending: x.pendingNet(b), BeyondGap: v.BeyondGap(), Recent: make(map[int32]sums), Floor: -1}
		for height := range b.byHeight {
			w.Floor = max(w.Floor, height-summaryDepth)
		}
		for height, made := range b.byHeight {
			if height > w.Floor {
				w.Recent[height] = made
			}
		}
		var latest []Entry
		latest, w.Transactions = v.Page(0, summaryDepth)
		w.Latest, _ = json.Marshal(latest) // plain data always encodes
		if next, err := v.NextAddress(); err == nil {
			w.Next = &next
		}
		s.Wallets[name] = w
	}
	if l.Err() != nil {
		return nil
	}
	data, _ := json.Marshal(s)
	return data
}

// UseSummary takes the [Ledger.Summary] of the storage as it is, and reports
// whether it is one that this version can use.
func (l *Ledger) UseSummary(data []byte) bool {
	s := new(summary)
	if l.loaded != nil || json.Unmarshal(data, s) != nil || s.Version != summaryVersion {
		return false
	}
	l.summary = s
	return true
}

// waiting returns the unconfirmed transactions, oldest first.
func (l *Ledger) waiting() []*tx {
	if l.summary != nil && l.summary.Waiting == 0 {
		return nil
	}
	return l.index().graph.unconfirmed
}

// summarised returns the view's part of the summary, while that stands in for the index.
func (v View) summarised() (w walletSummary, ok bool) {
	if v.l.summary != nil {
		w, ok = v.l.summary.Wallets[v.name]
	}
	return w, ok
}

// page is [View.Page], if the latest entries are enough for it.
func (w walletSummary) page(skip, limit int) (latest []Entry, ok bool) {
	from, to := pageBounds(w.Transactions, skip, limit)
	first := max(w.Transactions-summaryDepth, 0)
	if from < first || json.Unmarshal(w.Latest, &latest) != nil || len(latest) != w.Transactions-first {
		return nil, false
	}
	return latest[from-first : to-first], true
}
