package ledger

import (
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/wallet"
)

// mistold is the fingerprint of no entry, as theirs are odd.
const mistold = 2

// Told is what the last [Update] of a transaction said.
type Told struct {
	Status wallet.Status
	Block  chainhash.Hash // zero unless confirmed
	Net    int64
}

// Retell has the next [Ledger.Changes] correct whatever was told otherwise than
// the history now has it. If told is complete, what it lacks is told too.
func (l *Ledger) Retell(told map[chainhash.Hash]Told, complete bool) {
	x := l.index()
	for _, t := range x.graph.all {
		now := Told{Status: Gone}
		if len(t.books) > 0 {
			if now.Status, now.Net = t.status(), x.graph.net(t, x.books.of("")); t.block != nil {
				now.Block = t.block.hash
			}
		}
		if last, known := told[t.id]; known && last != now || !known && complete && now.Status != Gone {
			t.reported = mistold
			x.markUnreported(t)
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(told), compareIDs) {
		if x.graph.byID[id] == nil && told[id].Status != Gone {
			x.vanished = append(x.vanished, id)
		}
	}
}
