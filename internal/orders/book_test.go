package orders

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
)

// memory is a [Storage] without a disk.
type memory map[tableKey][]byte

func (m memory) Get(table Table, key string) ([]byte, error) {
	return m[tableKey{table: table, key: key}], nil
}

func (m memory) Ascend(table Table, from string) iter.Seq2[Item, error] {
	return m.walk(table, from, 1)
}

func (m memory) Descend(table Table, from string) iter.Seq2[Item, error] {
	return m.walk(table, from, -1)
}

func (m memory) walk(table Table, from string, direction int) iter.Seq2[Item, error] {
	var items []Item
	for at, value := range m {
		if at.table == table && direction*cmp.Compare(at.key, from) >= 0 {
			items = append(items, Item{Table: table, Key: at.key, Value: value})
		}
	}
	slices.SortFunc(items, func(a, b Item) int { return direction * cmp.Compare(a.Key, b.Key) })
	return func(yield func(Item, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}

// A story is a book, and a ledger to which random things happen.
type story struct {
	t       *testing.T
	random  *rand.Rand
	storage memory
	book    *Book

	now       time.Time
	tip       int32
	following bool
	unchecked bool                 // a further peer has yet to answer
	payments  map[string][]payment // by script

	orders    []Order
	announced map[string]State
}

type payment struct {
	value  int64
	height int32 // 0 while pending
}

func (s *story) Following() bool      { return s.following }
func (s *story) Searched([]byte) bool { return true }
func (s *story) HeardAll([]byte) bool { return !s.unchecked }
func (s *story) Watches([]byte) bool  { return true }

func (s *story) Receipts(script []byte) []ledger.Receipt {
	var receipts []ledger.Receipt
	for i, p := range s.payments[string(script)] {
		r := ledger.Receipt{ID: chainhash.Hash{byte(i)}, Value: p.value, InMempool: true, Held: true}
		if p.height > 0 {
			r.Confirmations = s.tip - p.height + 1
		}
		receipts = append(receipts, r)
	}
	return receipts
}

func (s *story) open() {
	book, err := Open(s.storage, s.tip)
	require.NoError(s.t, err)
	s.book = book
	if !book.Built() {
		book.Rebuild(s, s.announced, s.now)
	}
}

func (s *story) addOrder() {
	id := strconv.Itoa(len(s.orders))
	order := Order{
		ID:            id,
		Wallet:        []string{"a", "ab"}[s.random.IntN(2)],
		Script:        []byte("script " + id),
		Amount:        100,
		Confirmations: s.random.Int32N(4),
		Created:       s.now,
	}
	if s.random.IntN(3) > 0 {
		order.Expires = s.now.Add(time.Duration(1+s.random.IntN(30)) * time.Minute)
	}
	s.orders = append(s.orders, order)
	s.book.Add(order)
}

// moveTip mines the pending payments in a new block, or undoes the last one.
func (s *story) moveTip(by int32) (touched [][]byte) {
	s.tip += by
	for script, payments := range s.payments {
		for i, p := range payments {
			switch {
			case by > 0 && p.height == 0:
				payments[i].height = s.tip
			case p.height > s.tip:
				payments[i].height = 0
			default:
				continue
			}
			touched = append(touched, []byte(script))
		}
	}
	return touched
}

// happen makes one thing happen, and returns the scripts that it touched.
func (s *story) happen() (touched [][]byte) {
	script := s.orders[s.random.IntN(len(s.orders))].Script
	switch s.random.IntN(12) {
	case 0, 1:
		s.addOrder()
	case 2, 3, 4:
		s.payments[string(script)] = append(s.payments[string(script)], payment{value: 30 + s.random.Int64N(90)})
		return [][]byte{script}
	case 5:
		delete(s.payments, string(script))
		return [][]byte{script}
	case 6, 7:
		return s.moveTip(1)
	case 8:
		return s.moveTip(-1)
	case 9:
		s.following = !s.following
	case 10:
		s.open()
	case 11:
		maps.DeleteFunc(s.storage, func(at tableKey, _ []byte) bool { return at.table == Index })
		s.open()
	}
	return nil
}

func (s *story) step(touched [][]byte) {
	s.book.Update(s, Change{Now: s.now, Tip: s.tip, Touched: touched, Recheck: s.following})
	items, announcements := s.book.Changes()
	require.NoError(s.t, s.book.Err())
	for _, item := range items {
		at := tableKey{table: item.Table, key: item.Key}
		s.storage[at] = item.Value
		if item.Value == nil {
			delete(s.storage, at)
		}
	}
	for _, order := range announcements {
		require.NotEqual(s.t, s.announced[order.ID], order.State, "order %s was announced twice", order.ID)
		require.True(s.t, s.following || order.State != Paid, "order %s is paid on an untrusted tip", order.ID)
		s.announced[order.ID] = order.State
	}
}

// trueState is the table of states, worked out from nothing but the payments.
func (s *story) trueState(order Order) State {
	var received, deep int64
	for _, r := range s.Receipts(order.Script) {
		received += r.Value
		if r.Confirmations >= order.Confirmations {
			deep += r.Value
		}
	}
	switch {
	case deep >= order.Amount:
		return Paid
	case received >= order.Amount:
		return Confirming
	case !order.Expires.IsZero() && !s.now.Before(order.Expires):
		return Expired
	case received > 0:
		return Partial
	}
	return Unpaid
}

func (s *story) check() {
	lists := make(map[Filter][]Summary)
	for _, order := range s.orders {
		got, found := s.book.Get(order.ID)
		require.True(s.t, found)
		want := s.trueState(order)
		if s.following {
			require.Equal(s.t, want, s.announced[order.ID], "order %s", order.ID)
		} else if want == Paid && got.State == Confirming {
			want = Confirming // until the tip is trusted
		}
		require.Equal(s.t, want, got.State, "order %s", order.ID)
		require.Equal(s.t, order.ID, s.book.IDOf(order.Script))
		for _, filter := range []Filter{{}, {Wallet: got.Wallet}, {State: want}, {Wallet: got.Wallet, State: want}} {
			lists[filter] = append(lists[filter], got)
		}
	}

	filter := Filter{Wallet: []string{"", "a", "ab"}[s.random.IntN(3)]}
	if s.random.IntN(3) > 0 {
		filter.State = States[s.random.IntN(len(States))]
	}
	list := lists[filter]
	skip := s.random.IntN(3)
	limit := s.random.IntN(6) - 1
	want := list[:max(len(list)-skip, 0)]
	if limit >= 0 {
		want = want[max(len(want)-limit, 0):]
	}
	page, total := s.book.Page(filter, skip, limit)
	require.Equal(s.t, len(list), total)
	require.Equal(s.t, append([]Summary{}, want...), append([]Summary{}, page...))
}

func TestIndexAndEventsAgreeWithThePayments(t *testing.T) {
	seen := make(map[State]bool)
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := &story{
				t:         t,
				random:    rand.New(rand.NewPCG(seed, 0)),
				storage:   make(memory),
				now:       time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC),
				tip:       1000,
				following: true,
				payments:  make(map[string][]payment),
				announced: make(map[string]State),
			}
			s.open()
			s.addOrder()
			s.step(nil)
			for range 120 {
				s.now = s.now.Add(time.Minute)
				s.step(s.happen())
				s.check()
			}
			for _, state := range s.announced {
				seen[state] = true
			}
		})
	}
	require.Len(t, seen, len(States))
}

func TestExpiryIsNotAnnouncedWhileAPeerMayStillShowThePayment(t *testing.T) {
	s := &story{
		t:         t,
		storage:   make(memory),
		now:       time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC),
		tip:       1000,
		following: true,
		unchecked: true,
		payments:  make(map[string][]payment),
		announced: make(map[string]State),
	}
	s.open()
	for _, id := range []string{"hidden", "unpaid"} {
		s.book.Add(Order{
			ID:            id,
			Script:        []byte(id),
			Amount:        100,
			Confirmations: 1,
			Created:       s.now,
			Expires:       s.now.Add(time.Hour),
		})
	}
	s.step(nil)
	s.now = s.now.Add(2 * time.Hour)
	s.step(nil)
	require.Equal(t, map[string]State{"hidden": Unpaid, "unpaid": Unpaid}, s.announced)

	s.payments["hidden"] = []payment{{value: 100, height: 990}}
	s.step([][]byte{[]byte("hidden")})
	require.Equal(t, map[string]State{"hidden": Paid, "unpaid": Unpaid}, s.announced)

	s.unchecked = false
	s.step(nil)
	require.Equal(t, Expired, s.announced["unpaid"])
}
