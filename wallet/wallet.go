package wallet

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A Wallet is every named wallet of one network, with their shared ledger.
// It is not safe for concurrent use.
//
// Deprecated: Use spvnode.Node. A Wallet recomputes its ledger for every query,
// and knows nothing of reserved addresses or of what peers hold. It keeps the rules
// of version 0.1.0, so it cannot share the node's ledger.
type Wallet struct {
	net *chaincfg.Params

	branches []*branch // in the order first watched
	byKey    map[watchKey]*branch
	scripts  map[string]owner
	birthday int32 // the lowest resolved one
	undated  int   // watches whose birthday is unresolved

	records     map[chainhash.Hash]*Record
	spenders    map[wire.OutPoint][]*Record
	unconfirmed map[chainhash.Hash]*Record
	unreported  map[chainhash.Hash]*Record // confirmed, but no event has said so
	lastSeen    int64
	released    []wire.OutPoint

	uncovered      int32 // see Uncovered
	changedWatches map[*branch]struct{}
	unwatched      []Watch
	changedScripts map[string][]byte
	changedRecords map[chainhash.Hash]struct{}
	touched        bool // something happened that may change a status
}

// New restores a wallet from what [Wallet.Changes] reported earlier. scripts
// returns the stored Scripts of a descriptor, or nil.
func New(
	net *chaincfg.Params, watches []Watch, records []*Record, scripts func(descriptor string) []byte,
) (*Wallet, error) {
	w := &Wallet{
		net:            net,
		byKey:          make(map[watchKey]*branch, len(watches)),
		scripts:        make(map[string]owner, len(watches)),
		records:        make(map[chainhash.Hash]*Record, len(records)),
		spenders:       make(map[wire.OutPoint][]*Record),
		unconfirmed:    make(map[chainhash.Hash]*Record),
		unreported:     make(map[chainhash.Hash]*Record),
		uncovered:      never,
		changedWatches: make(map[*branch]struct{}),
		changedScripts: make(map[string][]byte),
		changedRecords: make(map[chainhash.Hash]struct{}),
	}
	for _, watch := range watches {
		b, err := w.newBranch(watch)
		if err != nil {
			return nil, fmt.Errorf("stored watch of wallet %q: %w", watch.Wallet, err)
		}
		w.attach(b)
		if b.descriptor.Ranged() {
			w.restoreScripts(b, scripts(b.Descriptor))
		}
		if err := w.derive(b); err != nil {
			return nil, err
		}
	}
	for _, r := range records {
		w.index(r)
	}
	return w, w.recount()
}

// Changes is what must be stored, in one write, to bring a stored wallet up to
// date. Its records stay the wallet's: store them before changing it again.
type Changes struct {
	Watches   []Watch
	Unwatched []Watch
	Records   []*Record
	Forgotten []chainhash.Hash

	// Scripts spares [New] deriving them again, by descriptor; nil removes.
	// Nothing else is lost without them.
	Scripts map[string][]byte

	// Updates are the transactions whose status changed, oldest first.
	Updates []Entry
}

// Changes returns what changed since the last call.
func (w *Wallet) Changes() Changes {
	var c Changes
	if w.touched {
		c.Updates = w.report()
		w.touched = false
	}
	c.Unwatched = w.unwatched
	w.unwatched = nil
	if len(w.changedScripts) > 0 {
		c.Scripts = w.changedScripts
		w.changedScripts = make(map[string][]byte)
	}
	if len(w.changedWatches) > 0 {
		for _, b := range w.branches {
			if _, ok := w.changedWatches[b]; ok {
				c.Watches = append(c.Watches, b.Watch)
			}
		}
		w.changedWatches = make(map[*branch]struct{})
	}
	if len(w.changedRecords) > 0 {
		for _, id := range slices.SortedFunc(maps.Keys(w.changedRecords), compareIDs) {
			if r := w.records[id]; r != nil {
				c.Records = append(c.Records, r)
			} else {
				c.Forgotten = append(c.Forgotten, id)
			}
		}
		w.changedRecords = make(map[chainhash.Hash]struct{})
	}
	return c
}

// report finds the transactions whose status is not the one last reported.
func (w *Wallet) report() []Entry {
	v := w.View("", 0)
	var changed []*Record
	for _, set := range []map[chainhash.Hash]*Record{w.unreported, w.unconfirmed} {
		for _, r := range set {
			if v.status(r) != r.Reported {
				changed = append(changed, r)
			}
		}
	}
	updates := v.entries(changed)
	for _, e := range updates {
		w.records[e.ID].Reported = e.Status
		w.changedRecords[e.ID] = struct{}{}
		delete(w.unreported, e.ID)
	}
	return updates
}

func compareIDs(a, b chainhash.Hash) int { return bytes.Compare(a[:], b[:]) }

// compareAge orders records as the chain does, with unconfirmed ones last.
func compareAge(a, b *Record) int {
	switch {
	case a.Block != nil && b.Block != nil:
		return cmp.Or(cmp.Compare(a.Block.Height, b.Block.Height), cmp.Compare(a.Block.Index, b.Block.Index))
	case a.Block != nil:
		return -1
	case b.Block != nil:
		return 1
	}
	return cmp.Or(cmp.Compare(a.Seen, b.Seen), compareIDs(a.ID, b.ID))
}
