package ledger

import (
	"encoding/json"
	"math"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
)

const (
	summaryVersion = 3

	// A summary has this many of each wallet's latest transactions, and its coins
	// by height for this many blocks, which must be no fewer than coinbases take
	// to mature.
	summaryDepth = 100

	// maxReservable bounds the work of finding walletSummary.Reservable.
	maxReservable = 5000
)

// A summary answers the commonest questions without the transactions being read.
type summary struct {
	Version  int
	Wallets  map[string]*walletSummary // and all of them under ""
	Gaps     []Gap
	Needed   map[int]uint32 // usage.needed, by ranged branch
	Pending  int            // the length of [Ledger.Pending]
	Outgoing int            // and of [Ledger.Outgoing]
}

type walletSummary struct {
	Unspent   int64
	Pending   int64
	BeyondGap int64
	Recent    map[int32]sums // the coins above height Floor
	Floor     int32

	Transactions int
	Latest       json.RawMessage // entries, decoded only for the wallet asked about

	// These are set for named wallets only. Reservable is how many addresses from
	// Next on can be reserved with no effect but that the following index is next.
	Next       *Address
	Reservable uint32
}

// Summary returns what [Ledger.UseSummary] needs to spare the next start reading
// every transaction. It holds only for as long as the storage stays as it is now,
// with all [Ledger.Changes] applied. It is nil if the ledger has neither been loaded
// nor been given a summary, or has transactions still to be stored.
func (l *Ledger) Summary() []byte {
	s := l.summary
	if l.loaded != nil && len(l.records.unstored) == 0 {
		s = l.summarise()
	}
	if s == nil || l.Err() != nil {
		return nil
	}
	data, _ := json.Marshal(s) // plain data always encodes
	return data
}

func (l *Ledger) summarise() *summary {
	s := &summary{
		Version:  summaryVersion,
		Wallets:  make(map[string]*walletSummary),
		Gaps:     l.Gaps(),
		Needed:   make(map[int]uint32),
		Pending:  len(l.Pending()),
		Outgoing: len(l.Outgoing()),
	}
	for branch, u := range l.loaded.usages {
		s.Needed[branch] = u.needed
	}
	for _, name := range append(l.list.Wallets(), "") {
		s.Wallets[name] = l.View(name, math.MaxInt32).summarise()
	}
	return s
}

func (v View) summarise() *walletSummary {
	x, w := v.indexes()
	s := &walletSummary{
		Unspent:   w.unspent,
		Pending:   x.pendingNet(w),
		BeyondGap: v.BeyondGap(),
		Recent:    make(map[int32]sums),
		Floor:     -1,
	}
	for height := range w.byHeight {
		s.Floor = max(s.Floor, height-summaryDepth)
	}
	for height, made := range w.byHeight {
		if height > s.Floor {
			s.Recent[height] = made
		}
	}
	latest, total := v.Page(0, summaryDepth)
	s.Transactions = total
	s.Latest, _ = json.Marshal(latest) // plain data always encodes
	if v.name == "" {
		return s
	}
	if next, err := v.NextAddress(); err == nil {
		s.Next = &next
		s.Reservable = x.reservable(next.Place)
	}
	return s
}

// reservable works out walletSummary.Reservable. A reservation must not bring a
// payment within the gap limit, make the branch grow, change [Ledger.Gaps], or
// concern another branch.
func (x *index) reservable(next Place) uint32 {
	u := x.usages[next.Branch]
	if u == nil || len(x.scriptsAt(next.Branch, 0)) != 1 {
		return 0
	}
	w := x.list.Terms(next.Branch)
	paidLater := u.afterLastUsed(next.Index, maxIndexes, usedByStranger) > next.Index
	mayShowGap := w.Reserved <= watchlist.DefaultGap && u.widestStep(usedInBlock) > watchlist.DefaultGap
	if next.Index >= u.confirmedEnd || paidLater || mayShowGap || x.list.Shared(next.Branch, next.Index) {
		return 0
	}
	for count := range uint32(maxReservable) {
		following := next.Index + count + 1
		if following+w.Gap > w.Derived || x.taken(next.Branch, following) || x.list.Shared(next.Branch, following) {
			return count
		}
	}
	return maxReservable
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

// waiting returns the unconfirmed transactions, oldest first. It loads nothing, and
// returns none, if the summary says that none may yet be mined.
func (l *Ledger) waiting() []*tx {
	if l.summary != nil && l.summary.Pending == 0 {
		return nil
	}
	return l.index().graph.unconfirmed
}

// summarised returns the view's part of the summary while that stands in for the
// index, and else nil.
func (v View) summarised() *walletSummary {
	if v.ledger.summary == nil {
		return nil
	}
	return v.ledger.summary.Wallets[v.name]
}

// summarisedReceiver is summarised for the wallet that gives out the view's next
// address. For all wallets, that is known only if there is just one.
func (v View) summarisedReceiver() *walletSummary {
	if v.name != "" || v.ledger.summary == nil {
		return v.summarised()
	}
	names := v.ledger.list.Wallets()
	if len(names) != 1 {
		return nil
	}
	return v.ledger.summary.Wallets[names[0]]
}

// page is [View.Page], if the latest entries are enough for it.
func (s *walletSummary) page(skip, limit int) ([]Entry, bool) {
	from, to := PageBounds(s.Transactions, skip, limit)
	first := max(s.Transactions-summaryDepth, 0)
	if from < first {
		return nil, false
	}
	var latest []Entry
	if json.Unmarshal(s.Latest, &latest) != nil || len(latest) != s.Transactions-first {
		return nil, false
	}
	return latest[from-first : to-first], true
}

// ReservesWithoutLoading reports whether [Ledger.Reserve] of p needs only the summary.
func (l *Ledger) ReservesWithoutLoading(p Place) bool {
	s := l.View(l.list.WalletOf(p.Branch), 0).summarised()
	return s != nil && s.Reservable > 0 && s.Next.Place == p
}

// reserveInSummary is [Ledger.Reserve] if the summary is enough for it.
func (l *Ledger) reserveInSummary(p Place) bool {
	if !l.ReservesWithoutLoading(p) {
		return false
	}
	following := Place{Branch: p.Branch, Index: p.Index + 1}
	scripts, err := l.list.Descriptor(p.Branch).Scripts(following.Index)
	if err != nil {
		return false
	}
	l.list.Reserve(p.Branch, following.Index)
	s := l.summary.Wallets[l.list.WalletOf(p.Branch)]
	s.Next = &Address{Text: wallet.Address(scripts[0], l.net), Script: scripts[0], Place: following}
	s.Reservable--
	return true
}
