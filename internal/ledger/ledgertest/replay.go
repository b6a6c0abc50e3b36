// Package ledgertest gives a ledger a storage in memory, and checks it from the outside.
package ledgertest

import (
	"fmt"
	"reflect"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
)

// A Replay is the history as someone knows it who has only the events. Its zero
// value has had none.
type Replay struct {
	known map[chainhash.Hash]ledger.Update
	err   error
}

// Apply takes the updates of changes that were stored.
func (r *Replay) Apply(c ledger.Changes) {
	if r.known == nil {
		r.known = make(map[chainhash.Hash]ledger.Update)
	}
	for _, u := range c.Updates {
		old, known := r.known[u.ID]
		switch {
		case u.Status == ledger.Gone && !known:
			r.err = fmt.Errorf("transaction %s was removed without having been told", u.ID)
		case u.Status == ledger.Gone:
			delete(r.known, u.ID)
		case known && same(old.Entry, u.Entry) && reflect.DeepEqual(old.Shares, u.Shares):
			r.err = fmt.Errorf("transaction %s was told twice as %s with %d sat", u.ID, u.Status, u.Net)
		default:
			r.known[u.ID] = u
		}
	}
}

// Check reports how the events differ from the history of all wallets and of
// each. Every change of l must have been applied.
func (r *Replay) Check(l *ledger.Ledger) error {
	if r.err != nil {
		return r.err
	}
	history := l.View("", 0).History()
	for _, e := range history {
		if u, known := r.known[e.ID]; !known || !same(u.Entry, e) {
			return fmt.Errorf("transaction %s is %s with %d sat, and its last event says %q with %d",
				e.ID, e.Status, e.Net, u.Status, u.Net)
		}
	}
	if len(history) != len(r.known) {
		return fmt.Errorf("the history has %d transactions, and the events give %d", len(history), len(r.known))
	}
	type part struct {
		id chainhash.Hash
		ledger.Share
	}
	told := make(map[part]bool)
	for id, u := range r.known {
		for _, share := range u.Shares {
			told[part{id: id, Share: share}] = true
		}
	}
	for _, name := range l.List().Wallets() {
		for _, e := range l.View(name, 0).History() {
			p := part{id: e.ID, Share: ledger.Share{Wallet: name, Net: e.Net}}
			if !told[p] {
				return fmt.Errorf("no event gives wallet %q its %d sat of transaction %s", name, e.Net, e.ID)
			}
			delete(told, p)
		}
	}
	for p := range told {
		return fmt.Errorf("an event gives wallet %q %d sat of transaction %s, and its history does not",
			p.Wallet, p.Net, p.id)
	}
	return nil
}

func same(a, b ledger.Entry) bool {
	return a.Status == b.Status && a.Net == b.Net &&
		reflect.DeepEqual(a.Block, b.Block) && reflect.DeepEqual(a.Paid, b.Paid)
}
