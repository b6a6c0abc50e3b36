package ledger

import (
	"slices"
	"strings"
)

// A book is the totals and confirmed history of one wallet, or of all.
type book struct {
	name  string
	alone []*book // the owners of a coin that only this wallet has

	unspent  int64          // confirmed coins that no block spends
	byHeight map[int32]sums // the same, by the height that made them

	// history is appended to as transactions are confirmed. If that leaves it
	// out of order, or one has to go, it is stale until it is next read.
	history []*tx
	stale   bool
}

type sums struct{ All, Coinbase int64 }

// books holds a book for each wallet, and under the empty name one for all.
type books map[string]*book

func (bs books) of(name string) *book {
	b := bs[name]
	if b == nil {
		b = &book{name: name, byHeight: make(map[int32]sums)}
		if b.alone = []*book{b}; name != "" {
			b.alone = []*book{bs.of(""), b}
		}
		bs[name] = b
	}
	return b
}

// union returns the books of both lists, by name. Lists are shared, so it
// changes neither.
func union(a, b []*book) []*book {
	if len(a) == 0 {
		return b
	}
	for _, one := range b {
		if i, found := slices.BinarySearchFunc(a, one, func(x, y *book) int { return strings.Compare(x.name, y.name) }); !found {
			a = slices.Insert(slices.Clip(a), i, one)
		}
	}
	return a
}

// post adds a coin made at height to the totals, or with a sign of -1 takes it out.
func (b *book) post(c *coin, height int32, sign int64) {
	s := b.byHeight[height]
	b.unspent += sign * c.value
	if s.All += sign * c.value; c.tx.coinbase {
		s.Coinbase += sign * c.value
	}
	if b.byHeight[height] = s; s == (sums{}) {
		delete(b.byHeight, height)
	}
}

// above sums the coins made in the blocks after height, up to tip.
func (b *book) above(height, tip int32) (total sums) {
	add := func(s sums) { total.All, total.Coinbase = total.All+s.All, total.Coinbase+s.Coinbase }
	if int(tip)-int(height) < len(b.byHeight) {
		for h := tip; h > height; h-- {
			add(b.byHeight[h])
		}
		return total
	}
	for h, s := range b.byHeight {
		if h > height {
			add(s)
		}
	}
	return total
}

// enter adds a confirmed transaction to the history.
func (b *book) enter(t *tx) {
	if n := len(b.history); !b.stale && n > 0 && compareAge(b.history[n-1], t) >= 0 {
		b.stale = true
	}
	b.history = append(b.history, t)
}

// confirmed returns the confirmed history, oldest first.
func (b *book) confirmed() []*tx {
	if b.stale {
		b.history = slices.DeleteFunc(b.history, func(t *tx) bool { return t.block == nil || !slices.Contains(t.books, b) })
		slices.SortFunc(b.history, compareAge)
		b.history, b.stale = slices.Compact(b.history), false
	}
	return b.history
}
