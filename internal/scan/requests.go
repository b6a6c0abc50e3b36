package scan

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/searches"
)

// Requests are what callers want of the chain, beside the wallets. They outlast a
// [Scanner], which finds them in its [Config]. The zero value is empty.
type Requests struct {
	Searches searches.Set
	Blocks   Wanted[*wire.MsgBlock] // with their witnesses
	Filters  Wanted[[]byte]

	// headersFrom is the lowest header that was asked for, if wantsHeaders is set.
	headersFrom  int32
	wantsHeaders bool

	news bool
}

// WantHeaders has the headers from height on fetched.
func (r *Requests) WantHeaders(height int32) {
	if !r.wantsHeaders || height < r.headersFrom {
		r.headersFrom = height
	}
	r.wantsHeaders = true
}

// lowestHeader returns the lowest that is needed, or [coverage.Never].
func (r *Requests) lowestHeader() int32 {
	lowest := r.Searches.Lowest()
	if r.wantsHeaders {
		return min(lowest, r.headersFrom)
	}
	return lowest
}

// TakeNews reports whether a caller may have got something since the last call.
func (r *Requests) TakeNews() bool {
	news := r.news || r.Blocks.news || r.Filters.news
	r.news = false
	r.Blocks.news = false
	r.Filters.news = false
	return news
}

// What was fetched is kept for a short while, since callers often ask again.
const (
	cacheTime  = 2 * time.Minute
	cacheBytes = 32 << 20
	cacheItems = 1000
)

// Wanted is one kind of thing that callers want of blocks. T must not be changed.
type Wanted[T any] struct {
	open []*Request[T]
	news bool

	cache      []cached[T] // oldest first
	cacheBytes int
}

// A Request is for one block of the best chain, or its filter.
type Request[T any] struct {
	Height int32
	Hash   chainhash.Hash

	// Done is set once there is a Result or an Err.
	Done   bool
	Result T
	Err    error
}

type cached[T any] struct {
	hash  chainhash.Hash
	value T
	size  int
	at    time.Time
}

// Add opens a request. The caller must [Wanted.Remove] it.
func (w *Wanted[T]) Add(height int32, hash chainhash.Hash) *Request[T] {
	r := &Request[T]{Height: height, Hash: hash}
	r.Result, r.Done = w.find(hash)
	if !r.Done {
		w.open = append(w.open, r)
	}
	return r
}

// Remove ends a request, done or not.
func (w *Wanted[T]) Remove(r *Request[T]) {
	w.open = slices.DeleteFunc(w.open, func(other *Request[T]) bool { return other == r })
}

func (w *Wanted[T]) has(hash chainhash.Hash) bool {
	return slices.ContainsFunc(w.open, func(r *Request[T]) bool { return r.Hash == hash })
}

// finish answers the requests for a block.
func (w *Wanted[T]) finish(hash chainhash.Hash, result T, err error) {
	w.open = slices.DeleteFunc(w.open, func(r *Request[T]) bool {
		if r.Hash != hash {
			return false
		}
		r.Done = true
		r.Result = result
		r.Err = err
		w.news = true
		return true
	})
}

func (w *Wanted[T]) find(hash chainhash.Hash) (value T, ok bool) {
	i := slices.IndexFunc(w.cache, func(c cached[T]) bool { return c.hash == hash })
	if i < 0 {
		return value, false
	}
	return w.cache[i].value, true
}

// put answers the requests for a block, and keeps the answer.
func (w *Wanted[T]) put(hash chainhash.Hash, value T, size int, now time.Time) {
	w.finish(hash, value, nil)
	if _, ok := w.find(hash); ok {
		return
	}
	w.cache = append(w.cache, cached[T]{hash: hash, value: value, size: size, at: now})
	w.cacheBytes += size
	w.expire(now)
}

func (w *Wanted[T]) expire(now time.Time) {
	for len(w.cache) > 0 {
		full := w.cacheBytes > cacheBytes || len(w.cache) > cacheItems
		if !full && now.Sub(w.cache[0].at).Abs() < cacheTime {
			return
		}
		w.cacheBytes -= w.cache[0].size
		w.cache[0] = cached[T]{}
		w.cache = w.cache[1:]
	}
}

// forgetCached is for when a peer that may have given some of it is caught lying.
func (w *Wanted[T]) forgetCached() {
	w.cache = nil
	w.cacheBytes = 0
}

// Ban drops the peer at an address, and takes back all that it has answered.
func (s *Scanner) Ban(addr, reason string) { s.peers.Ban(addr, reason) }
