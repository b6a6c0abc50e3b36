package source

import (
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/scan/roster"
)

// Unserved is the complaint against a peer that passes over a block.
func Unserved(height int32) string {
	return fmt.Sprintf("it stalled: it has stopped answering about block %d", height)
}

// Debts are the answers that peers owe, each known by a block's hash. Bitcoin
// Core says nothing of what it cannot serve, and BIP157 has no notfound, so a
// silent peer is pinged: the pong shows what it has passed over. The zero value
// is ready for use.
type Debts[T any] struct {
	accounts map[*roster.Peer]*account[T]
}

type account[T any] struct {
	debts  []debt[T] // oldest first
	made   int       // how many there have been
	fence  uint64    // 0 if none is outstanding
	fenced int       // how many were made before it
}

type debt[T any] struct {
	hash   chainhash.Hash
	number int
	what   T
}

// Add notes that p has been asked about a block.
func (d *Debts[T]) Add(p *roster.Peer, hash chainhash.Hash, what T) {
	if d.accounts[p] == nil {
		if d.accounts == nil {
			d.accounts = make(map[*roster.Peer]*account[T])
		}
		d.accounts[p] = new(account[T])
	}
	a := d.accounts[p]
	a.debts, a.made = append(a.debts, debt[T]{hash, a.made, what}), a.made+1
	p.Expect(1)
}

// Len returns how many answers p owes.
func (d *Debts[T]) Len(p *roster.Peer) int {
	if a := d.accounts[p]; a != nil {
		return len(a.debts)
	}
	return 0
}

// Has reports whether p owes an answer about a block.
func (d *Debts[T]) Has(p *roster.Peer, hash chainhash.Hash) bool {
	a := d.accounts[p]
	return a != nil && slices.ContainsFunc(a.debts, func(owed debt[T]) bool { return owed.hash == hash })
}

// Pay takes p's answer about a block, if it owed one.
func (d *Debts[T]) Pay(p *roster.Peer, hash chainhash.Hash) (what T, ok bool) {
	return d.PayIf(p, hash, nil)
}

// PayIf is [Debts.Pay] for the first debt that fits.
func (d *Debts[T]) PayIf(p *roster.Peer, hash chainhash.Hash, fits func(T) bool) (what T, ok bool) {
	if what, ok = d.remove(p, hash, fits); ok {
		p.Answered()
	}
	return what, ok
}

// Excuse takes p's word that it cannot answer about a block.
func (d *Debts[T]) Excuse(p *roster.Peer, hash chainhash.Hash) (what T, ok bool) {
	if what, ok = d.remove(p, hash, nil); ok {
		p.Excuse(1)
	}
	return what, ok
}

func (d *Debts[T]) remove(p *roster.Peer, hash chainhash.Hash, fits func(T) bool) (what T, ok bool) {
	a := d.accounts[p]
	if a == nil {
		return what, false
	}
	i := slices.IndexFunc(a.debts, func(owed debt[T]) bool { return owed.hash == hash && (fits == nil || fits(owed.what)) })
	if i < 0 {
		return what, false
	}
	what = a.debts[i].what
	copy(a.debts[1:i+1], a.debts[:i])
	a.debts[0], a.debts = debt[T]{}, a.debts[1:]
	return what, true
}

// FenceSilence pings the peers that owe answers and have fallen silent.
func (d *Debts[T]) FenceSilence(peers *roster.Roster) {
	for _, p := range peers.Peers() {
		if a := d.accounts[p]; a != nil && len(a.debts) > 0 && a.fence == 0 && p.Silence() > roster.SilenceFence {
			a.fence, a.fenced = p.Fence(), a.made
		}
	}
}

// Pong returns what p has passed over, if the nonce is that of our ping.
func (d *Debts[T]) Pong(p *roster.Peer, nonce uint64) (skipped []T, ok bool) {
	a := d.accounts[p]
	if a == nil || a.fence == 0 || a.fence != nonce {
		return nil, false
	}
	for a.fence = 0; len(a.debts) > 0 && a.debts[0].number < a.fenced; a.debts = a.debts[1:] {
		skipped = append(skipped, a.debts[0].what)
	}
	p.Excuse(len(skipped))
	return skipped, true
}

// Release forgets the debts of a peer that has gone.
func (d *Debts[T]) Release(p *roster.Peer) { delete(d.accounts, p) }

// takeOverAfter is how long a request stays with a peer that has proved slow.
const takeOverAfter = 2 * time.Second

// A Request is for something that any peer can serve. If the one asked is slow,
// a much quicker one is asked as well.
type Request struct {
	of *roster.Peer
	at time.Time
}

// Ask notes that p has been asked.
func (r *Request) Ask(p *roster.Peer, now time.Time) { r.of, r.at = p, now }

// Withdraw notes that p's answer is no longer to come.
func (r *Request) Withdraw(p *roster.Peer) {
	if r.of == p {
		r.of = nil
	}
}

// Open reports whether no answer is to come.
func (r *Request) Open() bool { return r.of == nil || r.of.Leaving() }

// Due reports whether it is time to look for a peer to ask.
func (r *Request) Due(peers *roster.Roster) bool {
	return r.Open() || peers.Now().Sub(r.at) > takeOverAfter
}

// Better reports whether p is worth asking when the request is due.
func (r *Request) Better(p *roster.Peer) bool {
	return r.Open() || p != r.of && 4*p.Backlog(1) < r.of.Backlog(0)
}
