package mempool

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/peers"
)

// A fetchQueue has the transactions that one peer has announced, and fetches them a
// batch at a time.
type fetchQueue struct {
	announced   []chainhash.Hash
	replyQueued int // how many of the first belong to a reply to mempool

	batch         map[chainhash.Hash]bool // asked for, and yet to come
	batchHasReply bool
	inFlight      peers.Barrier // behind the batch
}

func (q *fetchQueue) idle() bool { return len(q.announced) == 0 && !q.inFlight.Pending() }

// hasReply reports whether some of a reply to mempool is still to be fetched.
func (q *fetchQueue) hasReply() bool {
	return q.replyQueued > 0 || (q.batchHasReply && q.inFlight.Pending())
}

// fetch asks for the next batch. noteAnnounced hears of each transaction, and reports
// whether it needs fetching.
func (q *fetchQueue) fetch(p *peers.Peer, noteAnnounced func(chainhash.Hash) (needed bool)) {
	if len(q.announced) == 0 || q.inFlight.Pending() {
		return
	}
	q.batch = make(map[chainhash.Hash]bool)
	q.batchHasReply = q.replyQueued > 0
	var items []*wire.InvVect
	for len(q.announced) > 0 && len(items) < peers.MaxGetData {
		id := q.announced[0]
		q.announced = q.announced[1:]
		q.replyQueued = max(q.replyQueued-1, 0)
		if noteAnnounced(id) && !q.batch[id] {
			q.batch[id] = true
			items = append(items, txItem(id))
		}
	}
	if len(items) > 0 {
		p.GetData(items...)
		q.inFlight = p.Ping()
	}
}

// arrived takes a transaction off the batch, and reports whether it was on it.
func (q *fetchQueue) arrived(id chainhash.Hash) bool {
	if !q.inFlight.Pending() || !q.batch[id] {
		return false
	}
	delete(q.batch, id)
	return true
}
