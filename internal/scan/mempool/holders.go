package mempool

import (
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/wallet"
)

// maxHolders is how many of a transaction's holders are remembered.
const maxHolders = 8

// holders records which peers have shown each of the ledger's unconfirmed transactions.
// The ledger knows only that some peer has, which is not enough once one is caught lying.
type holders struct {
	ledger Ledger
	peers  *peers.Set
	byTx   map[chainhash.Hash][]string // identities

	keptAtLastPrune int
}

func newHolders(l Ledger, set *peers.Set) *holders {
	return &holders{ledger: l, peers: set, byTx: make(map[chainhash.Hash][]string)}
}

// markHeld records, here and in the ledger, that p holds a transaction.
func (h *holders) markHeld(p *peers.Peer, id chainhash.Hash) {
	if !h.ledger.Outcome(id).Held {
		delete(h.byTx, id) // what others said of it has been overtaken
	}
	h.ledger.MarkHeld(id, h.peers.Now())
	h.add(p, id)
}

func (h *holders) add(p *peers.Peer, id chainhash.Hash) {
	identities := h.byTx[id]
	if len(identities) < maxHolders && !slices.Contains(identities, p.Identity) {
		h.byTx[id] = append(identities, p.Identity)
	}
	if len(h.byTx) > 2*h.keptAtLastPrune {
		maps.DeleteFunc(h.byTx, func(id chainhash.Hash, _ []string) bool { return h.ledger.Status(id) != wallet.Pending })
		h.keptAtLastPrune = len(h.byTx)
	}
}

// ForgetHolders has every transaction shown again before it is taken as held.
func (l *Listener) ForgetHolders() {
	clear(l.holders.byTx)
	l.holders.ledger.ForgetHolders()
}

// Disbelieve takes back what a peer that was caught lying has shown. A transaction that
// no other peer has shown is no longer held, and the others are asked for it.
func (l *Listener) Disbelieve(identity string) {
	h := l.holders
	for _, r := range h.ledger.Pending() {
		i := slices.Index(h.byTx[r.ID], identity)
		if i < 0 {
			continue
		}
		h.byTx[r.ID] = slices.Delete(h.byTx[r.ID], i, i+1)
		if len(h.byTx[r.ID]) == 0 {
			h.ledger.ForgetHoldersOf(r.ID)
		}
	}
	l.evictions.restart()
}
