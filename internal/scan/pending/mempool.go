// Package pending deals with unconfirmed transactions: it takes those of the
// wallet from peers' mempools, notices when peers no longer hold one, and
// announces our own until they are mined.
package pending

import (
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

// Ledger is what the package needs of the ledger.
type Ledger interface {
	Needs(tx *wire.MsgTx, height int32) bool
	Scans(script []byte, height int32) bool
	Offer(tx *wire.MsgTx, height int32, now time.Time) *wallet.Record
	Status(id chainhash.Hash) wallet.Status
	Pending() []*wallet.Record
	Held(id chainhash.Hash, now time.Time)
	Dropped(id chainhash.Hash)

	Outgoing() []*wallet.Record
	Fee(id chainhash.Hash) (fee int64, known bool)
	Refused(id chainhash.Hash)
}

// Filters lends out the BIP37 filter of each connection; see package bip37.
type Filters interface {
	Fits(t source.Target) bool
	Scanning(p *roster.Peer) bool
	Listen(p *roster.Peer, t source.Target) bool
	Changes(p *roster.Peer) (all, gaps int)
	Decoy(p *roster.Peer)
	Relayed(p *roster.Peer, tx *wire.MsgTx, id chainhash.Hash)
}

// Chain is what the package needs of the chain.
type Chain interface {
	Height() int32
}

// A Situation is how the scan stands.
type Situation struct {
	// Until blocks are searched we could not tell what spends our coins.
	AllSynced, SomeSynced bool

	// Watched returns all that is watched. It is nil if BIP37 is not to be used.
	Watched func() source.Target
}

// turnEvery is how often a scan for one wallet pauses to take the mempool for others.
const turnEvery = time.Minute

// A Mempool is the exchange of strangers' transactions with all peers.
type Mempool struct {
	intake
	filters Filters
	all     bool // every announcement is wanted, and no filter is to be shown

	relays map[*roster.Peer]*relay
	epoch  int // counts the reasons to ask all peers again
	review review
}

// NewMempool returns a mempool that takes what filters match, or with all set,
// every transaction that peers announce.
func NewMempool(l Ledger, c Chain, peers *roster.Roster, filters Filters, all bool) *Mempool {
	return &Mempool{
		intake: intake{ledger: l, chain: c, peers: peers}, filters: filters, all: all,
		relays: make(map[*roster.Peer]*relay), epoch: 1,
	}
}

// Connect asks a peer to announce nothing for now. We tell it that we take
// transactions, or Bitcoin Core would not even say whether it has one.
func (m *Mempool) Connect(p *roster.Peer) {
	m.relays[p] = &relay{askedAt: m.peers.Now()}
	p.Send(wire.NewMsgFeeFilter(btcutil.MaxSatoshi))
}

// Release forgets a peer that has gone.
func (m *Mempool) Release(p *roster.Peer) { delete(m.relays, p) }

// Reopen has every mempool taken again, since more is watched or blocks were undone.
func (m *Mempool) Reopen() {
	m.epoch++
	m.recent = recent{}
}

// Refresh has every mempool taken again. A peer that would take offence at being
// asked once more gets a new connection.
func (m *Mempool) Refresh() {
	m.epoch++
	for _, p := range m.peers.Peers() {
		if probe := m.relays[p].requests; m.relays[p].listening && !mayAsk(&probe, m.peers.Now()) {
			p.Redial()
		}
	}
}

// Claims reports whether p's filter is needed for its mempool.
func (m *Mempool) Claims(p *roster.Peer, s Situation) bool {
	r, now := m.relays[p], m.peers.Now()
	if m.all || !m.offers(p, s) {
		return false
	}
	return r.awaitsReply(now) && now.Sub(r.askedAt) < turnEvery/6 || m.hasTurn(p, s) && m.filters.Fits(s.Watched())
}

// Awaits reports whether p's reply to mempool is outstanding.
func (m *Mempool) Awaits(p *roster.Peer) bool { return m.relays[p].awaitsReply(m.peers.Now()) }

func (m *Mempool) hasTurn(p *roster.Peer, s Situation) bool {
	return s.SomeSynced && !s.AllSynced && m.isStale(p) && m.peers.Now().Sub(m.relays[p].askedAt) > turnEvery
}

// offers reports whether p is to be listened to.
func (m *Mempool) offers(p *roster.Peer, s Situation) bool {
	return p.IsReady() && p.Relay && (m.all || s.Watched != nil && takesRequests(p))
}

// takesRequests reports whether p may be sent filters and mempool.
func takesRequests(p *roster.Peer) bool { return p.Methods().Has(coverage.Merkle) && !p.RefusesBIP37() }

// isStale reports whether p may hold something that it has not told us of. A peer
// without a filter is not asked again for a gap: its reply is the whole mempool.
func (m *Mempool) isStale(p *roster.Peer) bool {
	r := m.relays[p]
	changes, gaps := m.filters.Changes(p)
	return r.epoch != m.epoch || r.filtered && (r.gaps != gaps || r.paid && r.changes != changes)
}

// Request sends what is due.
func (m *Mempool) Request(s Situation) {
	for _, p := range m.peers.Peers() {
		r := m.relays[p]
		if m.offers(p, s) && (!m.Awaits(p) || m.isStale(p)) && !m.filters.Scanning(p) && (s.AllSynced || m.hasTurn(p, s)) {
			m.listen(p, s)
		}
		if !p.Lags() {
			r.fetch(p, &m.intake)
		}
	}
	if s.AllSynced && m.taken(s) {
		m.review.request(&m.intake, m.epoch, func(p *roster.Peer) bool { return p.Named || m.relays[p].filtered })
	}
}

// listen has p relay the wallet's transactions, and asks for those that it holds.
// No one filter holds a large wallet, so a single peer is then asked for everything.
func (m *Mempool) listen(p *roster.Peer, s Situation) {
	r, now := m.relays[p], m.peers.Now()
	var target source.Target
	if !m.all && m.filters.Fits(s.Watched()) {
		target = s.Watched()
	}
	spare := target == nil && (p.Lags() || !takesRequests(p) || m.peers.Any(func(other *roster.Peer) bool {
		return other != p && m.relays[other].whole == m.epoch && !other.Lags()
	}))
	if spare && !m.all && r.whole != m.epoch {
		r.epoch, r.filtered = m.epoch, false
		return
	}
	if !m.filters.Listen(p, target) {
		return
	}
	if !r.listening {
		p.Send(wire.NewMsgFeeFilter(0))
	}
	if r.listening, r.filtered = true, target != nil; spare {
		r.epoch = m.epoch
	}
	if !m.isStale(p) {
		r.paid = false
		return
	}
	if r.wantedAt.IsZero() || r.wantedIn != m.epoch {
		r.wantedAt, r.wantedIn = now, m.epoch
	}
	if r.busy() || r.closing != 0 || !mayAsk(&r.requests, now) {
		return
	}
	if p.IsCore() {
		m.filters.Decoy(p)
	}
	r.epoch, r.paid = m.epoch, false
	if r.changes, r.gaps = m.filters.Changes(p); target == nil {
		r.whole = m.epoch
	}
	r.ask(p, now)
}

// mayAsk spaces out requests for the mempool: btcd bans for a fourth in quick succession.
func mayAsk(requests *roster.Allowance, now time.Time) bool {
	return requests.Spend(now, 1, 2, 1.0/60)
}

// taken reports whether every peer that offers its mempool has given it.
func (m *Mempool) taken(s Situation) bool {
	now := m.peers.Now()
	return !m.peers.Any(func(p *roster.Peer) bool {
		r := m.relays[p]
		if !m.offers(p, s) || !p.Reliable() || p.Lags() {
			return false
		}
		unfinished := m.isStale(p) || r.awaitsReply(now) || r.busy() && r.backlog > 0
		return unfinished && (r.wantedIn != m.epoch || r.worthWaiting(p, now))
	})
}

// Done reports whether the peers have nothing more to tell.
func (m *Mempool) Done(s Situation) bool {
	return m.taken(s) && m.review.done(m.epoch, m.chain.Height())
}

// Receive takes a message. It reports whether we had a use for it, and whether it
// is progress through a large mempool.
func (m *Mempool) Receive(p *roster.Peer, msg wire.Message) (used, progress bool) {
	r := m.relays[p]
	switch msg := msg.(type) {
	case *wire.MsgInv:
		return r.onInv(p, msg.InvList, &m.intake), false
	case *wire.MsgPong:
		return r.onPong(msg.Nonce) || m.review.onPong(p, msg.Nonce), false
	case *wire.MsgTx:
		if len(r.fetching) == 0 && m.review.peer != p {
			return false, false
		}
		id := msg.TxHash()
		used = m.review.onTx(p, id, &m.intake)
		if !r.fetching[id] {
			return used, false
		}
		if delete(r.fetching, id); p.Lags() { // a block that it has yet to see may hold a rival
			r.announced = append(r.announced, id)
			return true, false
		}
		m.filters.Relayed(p, msg, id)
		now := m.peers.Now()
		r.paid = m.take(p, &r.offers, id, msg) && now.Sub(r.wantedAt) < patience+coreDelay || r.paid
		if progress = !r.filtered && r.backlog > 0; progress {
			r.lastTx = now
		}
		return true, progress
	}
	return false, false
}

// Recent returns a transaction that was lately relayed and not needed, or nil.
func (m *Mempool) Recent(id chainhash.Hash) *wire.MsgTx { return m.recent.txs[id] }
