package bip37

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// maxHeld caps the transactions that wait behind a missing one, or for a whole block.
	maxHeld = 32 << 20

	// A peer that has moved on without sending a matched transaction gets this
	// long to make up for it.
	bodyPatience = 4 * time.Second

	// innerNodeSize is the size at which a transaction could be two hashes.
	innerNodeSize = 2 * chainhash.HashSize

	// maxBodies bounds what is remembered of the transactions that a peer sends.
	maxBodies = 50_000
)

// An ask is a request for one block under one session, or else a fence.
type ask struct {
	job     *job
	session *session
	order   uint64 // among the session's asks, from 1
	height  int32
	hash    chainhash.Hash
	fence   uint64
	answer  *answer
}

// An answer is a verified merkle block and the transactions that follow it.
type answer struct {
	tree    *filterload.Tree
	txCount uint32
	bodies  []*wire.MsgTx
	missing map[txID]int // the places of the bodies that have yet to come
	size    int
	at      time.Time

	nonce     uint64 // of a ping sent to see whether the peer has moved on
	overtaken bool   // it has
}

// inDoubt reports whether only the whole block can tell what the answer means.
func (an *answer) inDoubt() bool {
	return an.tree.Doubtful || len(an.missing) > 0 ||
		slices.ContainsFunc(an.bodies, func(tx *wire.MsgTx) bool { return tx.SerializeSizeStripped() == innerNodeSize })
}

// An inbox pairs one peer's messages with what it was asked.
type inbox struct {
	asks    []*ask // in the order that the peer will answer
	settled []*ask // answered in full, and yet to be reported
	held    int    // bytes of the answers in both

	bodiesDue int                 // transactions that may follow its merkle blocks
	sent      map[uint32]struct{} // the shortID of each transaction that it has sent
}

// shortID is enough of a txid to clear a peer of withholding it.
func shortID(id txID) uint32 { return binary.LittleEndian.Uint32(id[:]) }

// fence keeps an answer to what was asked so far from passing for one to a later ask.
func (in *inbox) fence(p *roster.Peer) {
	if n := len(in.asks); n > 0 && in.asks[n-1].fence == 0 {
		in.asks = append(in.asks, &ask{fence: p.Fence()})
	}
}

func (in *inbox) receive(p *roster.Peer, msg wire.Message, size int, now time.Time, known func(txID) *wire.MsgTx) (used bool) {
	switch msg := msg.(type) {
	case *wire.MsgMerkleBlock:
		used = in.onMerkleBlock(p, msg, size, now, known)
	case *wire.MsgTx:
		used = in.onBody(p, msg, size, now)
	case *wire.MsgPong:
		used = in.onPong(p, msg.Nonce)
	case *wire.MsgNotFound:
		for _, item := range msg.InvList {
			if i := in.find(item.Hash); i >= 0 && item.Type == wire.InvTypeFilteredBlock {
				in.skip(p, i, i+1)
				used = true
			}
		}
	}
	for len(in.asks) > 0 && in.asks[0].answer != nil && in.isSettled(in.asks[0].answer) {
		in.settled = append(in.settled, in.asks[0])
		in.asks[0], in.asks = nil, in.asks[1:]
		p.Answered()
	}
	return used
}

// isSettled reports whether no more bodies are to be waited for. A peer may pass
// over those that it has sent before, and the whole block then has to stand in.
func (in *inbox) isSettled(an *answer) bool {
	_, withheld := in.withheld(an)
	return len(an.missing) == 0 || an.tree.Doubtful || an.overtaken && !withheld
}

func (in *inbox) withheld(an *answer) (txID, bool) {
	if len(an.missing) == 0 {
		return txID{}, false
	}
	for i, m := range an.tree.Matches {
		if _, sent := in.sent[shortID(m.ID)]; an.bodies[i] == nil && !sent {
			return m.ID, true
		}
	}
	return txID{}, false
}

// unanswered returns the index of the first ask without a merkle block.
func (in *inbox) unanswered() int {
	i := 0
	for i < len(in.asks) && in.asks[i].answer != nil {
		i++
	}
	return i
}

// find returns the index of the ask that a message about a block answers, or -1.
func (in *inbox) find(hash chainhash.Hash) int {
	for i := in.unanswered(); i < len(in.asks) && in.asks[i].fence == 0; i++ {
		if in.asks[i].hash == hash {
			return i
		}
	}
	return -1
}

// skip takes back the asks from i up to j, which the peer passed over.
func (in *inbox) skip(p *roster.Peer, i, j int) {
	for _, a := range in.asks[i:j] {
		if a.fence != 0 {
			continue
		}
		if p.Excuse(1); a.job.Holds(a.height) {
			a.job.To = a.height - 1
			p.Missed(a.height, source.Unserved(a.height))
		}
	}
	in.asks = slices.Delete(in.asks, i, j)
}

func (in *inbox) onPong(p *roster.Peer, nonce uint64) bool {
	if len(in.asks) == 0 || nonce == 0 {
		return false
	}
	if an := in.asks[0].answer; an != nil && an.nonce == nonce {
		an.overtaken = true
		return true
	}
	i := slices.IndexFunc(in.asks, func(a *ask) bool { return a.fence == nonce })
	if i >= 0 {
		in.skip(p, in.unanswered(), i+1)
	}
	return i >= 0
}

func (in *inbox) onMerkleBlock(p *roster.Peer, msg *wire.MsgMerkleBlock, size int, now time.Time, known func(txID) *wire.MsgTx) bool {
	if len(in.asks) == 0 {
		return false
	}
	i := in.find(msg.Header.BlockHash())
	if i < 0 {
		return false
	}
	a := in.asks[i]
	tree, err := filterload.Verify(msg)
	if err != nil {
		p.Convict(fmt.Sprintf("it sent an invalid merkle proof for block %d (%s): %v", a.height, a.hash, err))
		return true
	}
	first := in.unanswered()
	if in.skip(p, first, i); first > 0 {
		in.asks[first-1].answer.overtaken = true
	}
	an := &answer{tree: tree, txCount: msg.Transactions, at: now}
	if a.answer = an; len(tree.Matches) > 0 {
		in.bodiesDue = min(in.bodiesDue+len(tree.Matches), maxBodies)
		an.bodies, an.missing = make([]*wire.MsgTx, len(tree.Matches)), make(map[txID]int)
	}
	for j, m := range tree.Matches {
		if an.bodies[j] = known(m.ID); an.bodies[j] == nil {
			an.missing[m.ID] = j
		}
	}
	in.hold(p, an, size)
	return true
}

func (in *inbox) onBody(p *roster.Peer, tx *wire.MsgTx, size int, now time.Time) (used bool) {
	id := tx.TxHash()
	if in.sent == nil || len(in.sent) >= maxBodies {
		in.sent = make(map[uint32]struct{})
	}
	in.sent[shortID(id)] = struct{}{}
	for _, a := range in.asks[:in.unanswered()] {
		if j, ok := a.answer.missing[id]; ok {
			if tx.HasWitness() { // we ask for none, and one can be stuffed to fill our memory
				tx = wallet.WithoutWitness(tx)
			}
			delete(a.answer.missing, id)
			a.answer.bodies[j], a.answer.at, used = tx, now, true
			in.hold(p, a.answer, size)
		}
	}
	used, in.bodiesDue = used || in.bodiesDue > 0, max(in.bodiesDue-1, 0)
	return used
}

func (in *inbox) hold(p *roster.Peer, an *answer, size int) {
	an.size += size
	if in.held += size; in.held > maxHeld {
		in.blameWithholding(p)
		p.Stalled("it sends more than we can hold")
	}
}

// checkDeadlines looks for a matched transaction that the peer keeps from us, and
// for blocks that it has passed over.
func (in *inbox) checkDeadlines(p *roster.Peer, now time.Time) {
	if len(in.asks) == 0 || p.Silence() <= roster.SilenceFence {
		return
	}
	an := in.asks[0].answer
	switch {
	case an == nil:
		in.fence(p)
	case an.nonce == 0:
		an.nonce = p.Fence()
	case min(now.Sub(an.at), p.Silence()) > bodyPatience:
		in.blameWithholding(p)
	}
}

func (in *inbox) blameWithholding(p *roster.Peer) {
	if a := in.asks[0]; a.answer != nil && a.answer.overtaken {
		if id, ok := in.withheld(a.answer); ok {
			p.Convict(fmt.Sprintf("it withheld transaction %s, which its own merkle block names as a match in block %d (%s)", id, a.height, a.hash))
		}
	}
}

// abandon stops fetching the block that the first settled answer waits for.
func (in *inbox) abandon(fetcher *blocks.Fetcher) {
	if len(in.settled) > 0 {
		fetcher.Forget(in.settled[0].height)
	}
}
