package scan

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

const (
	// coreDelay is how long Bitcoin Core's reply to mempool is waited for. It
	// comes on a random timer, and not at all if nothing matches.
	coreDelay = 8 * time.Second

	// mempoolPatience bounds what any one peer's mempool can delay a sync by.
	mempoolPatience = 15 * time.Second

	maxAnnounced    = wire.MaxInvPerMsg
	maxStandardSize = 100_000
	maxRecentBytes  = 4 << 20
)

// relay is our conversation with one peer about unconfirmed transactions.
type relay struct {
	listening bool      // we take its announcements
	asked     bool      // for its mempool, since the wallet last changed
	requests  allowance // btcd bans for a fourth in quick succession
	since     time.Time // when we first asked
	quietAt   time.Time // when the reply to mempool is given up on
	again     bool      // the reply brought coins, whose sweeps it could not know
	changes   int       // to its filter, when we last asked

	announced []chainhash.Hash
	fetching  map[chainhash.Hash]bool
	nonce     uint64 // of the fence behind what is outstanding; 0 if nothing is
	offers    allowance
}

// mempool holds recent transactions that the ledger did not need. One may be the
// child of a payment yet to arrive, or be skipped after a merkle block.
type mempool struct {
	recent    map[chainhash.Hash]*wire.MsgTx
	order     []chainhash.Hash
	size      int
	expiredAt time.Time
}

func (m *mempool) remember(id chainhash.Hash, tx *wire.MsgTx) {
	if m.recent == nil {
		m.recent = make(map[chainhash.Hash]*wire.MsgTx)
	}
	m.recent[id], m.order, m.size = tx, append(m.order, id), m.size+tx.SerializeSize()
	for m.size > maxRecentBytes {
		m.size -= m.recent[m.order[0]].SerializeSize()
		delete(m.recent, m.order[0])
		m.order = m.order[1:]
	}
}

// knownTx returns a transaction that we have, or nil.
func (s *Scanner) knownTx(id chainhash.Hash) *wire.MsgTx {
	if r := s.wallet.Record(id); r != nil {
		return r.Tx
	}
	return s.mempool.recent[id]
}

// reopenMempools asks for mempools anew, after the wallet's scripts changed.
func (s *Scanner) reopenMempools() {
	s.mempool = mempool{expiredAt: s.mempool.expiredAt}
	for _, p := range s.peers {
		p.relay.asked, p.relay.listening, p.relay.since = false, false, time.Time{}
	}
}

func (s *Scanner) requestMempools() {
	if s.Current() && s.now.Sub(s.mempool.expiredAt) > time.Hour {
		s.mempool.expiredAt = s.now
		s.wallet.Expire(s.now)
		s.unawaitForgotten()
	}
	b, _ := s.source(Bloom).(*bloomSource)
	for _, p := range s.peers {
		r := &p.relay
		// Until the scan is done we could not tell what spends our coins.
		if b != nil && s.watching() && s.Synced() && isReady(p) && p.owed == 0 {
			was := r.listening
			if r.listening = b.listen(p); r.listening {
				r.asked = r.asked && was
				s.askMempool(p, b.links[p].changes)
			} else {
				r.asked = !s.voided
			}
		}
		if r.nonce == 0 && len(r.announced) > 0 && !s.lags(p) {
			s.fetchAnnounced(p)
		}
	}
}

// lags reports whether p lacks our tip. A block that it has yet to see may hold
// a rival of what its mempool offers.
func (s *Scanner) lags(p *peer) bool { return s.chain.Shared(&p.branch) < s.chain.Height() }

// askMempool asks once, and again only under a filter that has changed since.
func (s *Scanner) askMempool(p *peer, changes int) {
	r := &p.relay
	r.again = r.again && changes != r.changes
	if r.since.IsZero() {
		r.since = s.now
	}
	if r.asked && !r.again || r.nonce != 0 || len(r.announced) > 0 || !r.requests.spend(s.now, 1, 2, 1.0/60) {
		return
	}
	r.asked, r.again, r.changes = true, false, changes
	p.send(wire.NewMsgMemPool())
	r.nonce = s.fence(p)
	if p.isCore() {
		r.quietAt = s.now.Add(coreDelay)
	}
}

func (s *Scanner) fetchAnnounced(p *peer) {
	r := &p.relay
	r.fetching = make(map[chainhash.Hash]bool)
	var items []*wire.InvVect
	for len(r.announced) > 0 && len(items) < maxGetData {
		id := r.announced[0]
		if r.announced = r.announced[1:]; s.knownTx(id) == nil && !r.fetching[id] {
			r.fetching[id] = true
			items = append(items, wire.NewInvVect(wire.InvTypeTx, &id))
		}
	}
	if len(items) > 0 {
		p.getData(items)
		r.nonce = s.fence(p)
	}
}

func (s *Scanner) onMempoolFence(p *peer, nonce uint64) bool {
	if nonce == 0 || nonce != p.relay.nonce {
		return false
	}
	p.relay.nonce, p.relay.fetching = 0, nil
	return true
}

func (s *Scanner) onInv(p *peer, items []*wire.InvVect) (used bool) {
	r := &p.relay
	for _, item := range items {
		switch item.Type {
		case wire.InvTypeBlock, wire.InvTypeWitnessBlock:
			s.askSoon(p)
		case wire.InvTypeTx, wire.InvTypeWitnessTx:
			s.noteTaken(p, item.Hash)
			if !r.listening {
				continue
			}
			if len(r.announced) >= maxAnnounced {
				return false
			}
			r.announced, r.quietAt, used = append(r.announced, item.Hash), time.Time{}, true
		}
	}
	return used
}

// onLooseTx takes a transaction that follows no merkle block.
func (s *Scanner) onLooseTx(p *peer, tx *wire.MsgTx) bool {
	if len(p.relay.fetching) == 0 && len(s.broadcasts) == 0 {
		return false
	}
	id := tx.TxHash()
	taken := s.noteTaken(p, id)
	if !p.relay.fetching[id] {
		return taken
	}
	delete(p.relay.fetching, id)
	if s.lags(p) { // ask again when it has caught up
		p.relay.announced = append(p.relay.announced, id)
		return true
	}
	if s.knownTx(id) != nil || tx.SerializeSizeStripped() > maxStandardSize || blockchain.CheckTransactionSanity(btcutil.NewTx(tx)) != nil {
		return true
	}
	if b, ok := s.source(Bloom).(*bloomSource); ok && b.links[p] != nil && b.links[p].loaded() != nil {
		b.links[p].loaded().mirror.Match(tx, id)
	}
	if !s.offer(p, tx) {
		s.mempool.remember(id, tx)
	}
	return true
}

// offer gives the ledger an unconfirmed transaction, and reports whether it took
// it. Each costs filter space and requests made again, so a peer has a budget.
func (s *Scanner) offer(p *peer, tx *wire.MsgTx) bool {
	const burst, perSecond = 4000, 1 // in inputs, outputs and kilobytes
	if !s.wallet.Needs(tx, s.chain.Height()+1) {
		return false
	}
	paid := 0
	for _, out := range tx.TxOut {
		if s.wallet.Scans(out.PkScript, never) {
			paid++
		}
	}
	if !p.relay.offers.spend(s.now, float64(len(tx.TxIn)+paid+tx.SerializeSize()/1000), burst, perSecond) {
		s.notice("peer " + p.Addr + " offers more unconfirmed transactions than are followed: the rest show once they are mined")
		return true
	}
	r := s.wallet.Offer(tx, s.chain.Height(), s.now)
	s.unawaitForgotten()
	if r == nil {
		return false
	}
	s.await([]*wallet.Record{r}, 0)
	if paid > 0 && s.now.Sub(p.relay.since) < mempoolPatience {
		p.relay.again = true
	}
	for _, id := range s.mempool.order {
		child := s.mempool.recent[id]
		if slices.ContainsFunc(child.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint.Hash == r.ID }) {
			s.offer(p, child)
		}
	}
	return true
}

// mempoolsTaken reports whether every peer that offers its mempool has given it.
func (s *Scanner) mempoolsTaken() bool {
	if !s.watching() || s.source(Bloom) == nil {
		return true
	}
	return !s.anyPeer(func(p *peer) bool {
		r := &p.relay
		busy := !r.asked || r.nonce != 0 || len(r.announced) > 0 || s.now.Before(r.quietAt)
		return busy && (!s.lags(p) || s.now.Sub(s.tipAt) < tipGrace) && (r.since.IsZero() || s.now.Sub(r.since) < mempoolPatience)
	})
}
