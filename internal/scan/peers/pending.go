package peers

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// Pending matches peers' answers to requests about blocks, each known by its block's
// hash. T is what the sender needs to handle the answer. The zero value is empty.
type Pending[T any] struct {
	byPeer map[*Peer]*[]pendingRequest[T] // oldest first
}

type pendingRequest[T any] struct {
	Request
	hash  chainhash.Hash
	value T
}

// Add tracks a request about a block that the caller sends to p.
func (q *Pending[T]) Add(p *Peer, hash chainhash.Hash, value T) {
	if q.byPeer == nil {
		q.byPeer = make(map[*Peer]*[]pendingRequest[T])
	}
	list := q.byPeer[p]
	if list == nil {
		list = new([]pendingRequest[T])
		q.byPeer[p] = list
	}
	*list = append(*list, pendingRequest[T]{Request: p.Track(ForBlock), hash: hash, value: value})
}

func (q *Pending[T]) of(p *Peer) []pendingRequest[T] {
	if list := q.byPeer[p]; list != nil {
		return *list
	}
	return nil
}

// Len returns how many of the requests are p's.
func (q *Pending[T]) Len(p *Peer) int { return len(q.of(p)) }

// Has reports whether p has been asked about a block.
func (q *Pending[T]) Has(p *Peer, hash chainhash.Hash) bool { return q.find(p, hash, nil) >= 0 }

// Complete ends p's oldest request about a block, which p has answered. If fits is
// not nil, the request must pass it.
func (q *Pending[T]) Complete(p *Peer, hash chainhash.Hash, fits func(T) bool) (value T, ok bool) {
	i := q.find(p, hash, fits)
	if i < 0 {
		return value, false
	}
	r := q.remove(p, i)
	r.Complete()
	return r.value, true
}

// Cancel ends p's oldest request about a block, which p says that it cannot answer.
func (q *Pending[T]) Cancel(p *Peer, hash chainhash.Hash) (value T, ok bool) {
	i := q.find(p, hash, nil)
	if i < 0 {
		return value, false
	}
	r := q.remove(p, i)
	r.Cancel()
	return r.value, true
}

// CancelSkipped ends the requests that p's last pong shows it to have skipped.
func (q *Pending[T]) CancelSkipped(p *Peer) []T {
	var skipped []T
	for q.Len(p) > 0 && q.of(p)[0].Passed() {
		r := q.remove(p, 0)
		r.Cancel()
		skipped = append(skipped, r.value)
	}
	return skipped
}

// Release forgets the requests of a peer that has gone.
func (q *Pending[T]) Release(p *Peer) { delete(q.byPeer, p) }

func (q *Pending[T]) find(p *Peer, hash chainhash.Hash, fits func(T) bool) int {
	return slices.IndexFunc(q.of(p), func(r pendingRequest[T]) bool {
		return r.hash == hash && (fits == nil || fits(r.value))
	})
}

// remove shifts the older requests, since answers mostly come oldest first.
func (q *Pending[T]) remove(p *Peer, i int) pendingRequest[T] {
	list := q.byPeer[p]
	requests := *list
	removed := requests[i]
	copy(requests[1:i+1], requests[:i])
	requests[0] = pendingRequest[T]{}
	*list = requests[1:]
	return removed
}
