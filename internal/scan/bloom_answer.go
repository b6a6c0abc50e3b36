package scan

import (
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
)

const (
	// maxHeld caps the transactions that wait behind a missing one.
	maxHeld = 32 << 20

	// A peer that has moved on without sending a matched transaction gets this
	// long to make up for it.
	bodyPatience = 4 * time.Second

	// innerNodeSize is the size at which a transaction could be two hashes.
	innerNodeSize = 2 * chainhash.HashSize
)

// An answer is a verified merkle block and the transactions that follow it.
type answer struct {
	tree    *filterload.Tree
	txCount uint32
	bodies  []*wire.MsgTx
	index   map[chainhash.Hash]int // of the bodies that are missing
	missing int
	size    int
	at      time.Time

	nonce     uint64 // of a ping sent to see whether the peer has moved on
	overtaken bool   // it has
}

// settled reports whether no more bodies are to be waited for. A peer may pass
// over those that it has sent before, and the whole block then has to stand in.
func (an *answer) settled(p *peer) bool {
	if an.missing == 0 || !an.overtaken {
		return an.missing == 0
	}
	for id := range an.index {
		if _, sent := p.sent[shortID(id)]; !sent {
			return false
		}
	}
	return true
}

func (b *bloomSource) receive(p *peer, msg wire.Message, size int) bool {
	l := b.links[p]
	if l == nil {
		return false
	}
	used := false
	switch msg := msg.(type) {
	case *wire.MsgMerkleBlock:
		used = b.onMerkleBlock(p, l, msg, size)
	case *wire.MsgTx:
		used = b.onBody(p, l, msg, size)
	case *wire.MsgPong:
		used = b.onFence(l, msg.Nonce)
	case *wire.MsgNotFound:
		for _, item := range msg.InvList {
			if i := l.find(item.Hash); i >= 0 && item.Type == wire.InvTypeFilteredBlock {
				b.skip(l, i, i+1)
				used = true
			}
		}
	}
	for len(l.queue) > 0 && l.queue[0].answer != nil && l.queue[0].answer.settled(p) && p.verdict == nil {
		a := l.queue[0]
		l.txsPerBlock += (float64(a.answer.txCount) - l.txsPerBlock) / 8
		l.queue[0] = nil
		l.queue, l.held = l.queue[1:], l.held-a.answer.size
		b.accept(a)
		l.dropFinishedSessions()
	}
	return used
}

// unanswered returns the index of the first ask without a merkle block.
func (l *link) unanswered() int {
	i := 0
	for i < len(l.queue) && l.queue[i].answer != nil {
		i++
	}
	return i
}

// find returns the index of the ask that a message about a block answers, or -1.
func (l *link) find(hash chainhash.Hash) int {
	for i := l.unanswered(); i < len(l.queue) && l.queue[i].fence == 0; i++ {
		if l.queue[i].slot.hash == hash {
			return i
		}
	}
	return -1
}

// skip takes back the asks from i up to j, which the peer passed over.
func (b *bloomSource) skip(l *link, i, j int) {
	for _, a := range l.queue[i:j] {
		if a.fence == 0 {
			a.peer.owed--
			b.withdrawAsk(a)
			b.missed(a.peer, a.slot.height)
		}
	}
	l.queue = slices.Delete(l.queue, i, j)
}

func (b *bloomSource) onFence(l *link, nonce uint64) bool {
	if len(l.queue) > 0 && l.queue[0].answer != nil && l.queue[0].answer.nonce == nonce && nonce != 0 {
		l.queue[0].answer.overtaken = true
		return true
	}
	i := slices.IndexFunc(l.queue, func(a *ask) bool { return a.fence == nonce && nonce != 0 })
	if i < 0 {
		return false
	}
	l.queue[i].peer.leftovers = 0
	b.skip(l, l.unanswered(), i+1)
	return true
}

func (b *bloomSource) onMerkleBlock(p *peer, l *link, msg *wire.MsgMerkleBlock, size int) bool {
	i := l.find(msg.Header.BlockHash())
	if i < 0 {
		return false
	}
	a := l.queue[i]
	tree, err := filterload.Verify(msg)
	if err != nil {
		b.convict(p, fmt.Sprintf("it sent an invalid merkle proof for block %d (%s): %v", a.slot.height, a.slot.hash, err))
		return true
	}
	if first := l.unanswered(); first < i {
		b.skip(l, first, i)
	}
	if i := l.unanswered(); i > 0 {
		l.queue[i-1].answer.overtaken = true
	}
	a.answer = &answer{tree: tree, txCount: msg.Transactions, at: b.now}
	b.hold(p, l, a.answer, size)
	if len(tree.Matches) == 0 {
		return true
	}
	// BIP37 lets a peer skip the transactions that we already have.
	p.expectBodies(len(tree.Matches))
	a.answer.bodies, a.answer.index = make([]*wire.MsgTx, len(tree.Matches)), make(map[chainhash.Hash]int)
	for j, m := range tree.Matches {
		if a.answer.bodies[j] = b.knownTx(m.ID); a.answer.bodies[j] == nil {
			a.answer.index[m.ID] = j
			a.answer.missing++
		}
	}
	if tree.Doubtful { // what it names may not exist
		a.answer.missing = 0
	}
	return true
}

func (b *bloomSource) onBody(p *peer, l *link, tx *wire.MsgTx, size int) (used bool) {
	answered := l.queue[:l.unanswered()]
	if len(answered) == 0 {
		return false
	}
	id := tx.TxHash()
	for _, a := range answered {
		if j, ok := a.answer.index[id]; ok && a.answer.missing > 0 {
			delete(a.answer.index, id)
			a.answer.bodies[j], used = tx, true
			a.answer.missing--
			a.answer.at = b.now
			b.hold(p, l, a.answer, size)
		}
	}
	if used {
		p.bodiesDue--
	}
	return used
}

func (b *bloomSource) hold(p *peer, l *link, an *answer, size int) {
	an.size += size
	if l.held += size; l.held > maxHeld {
		b.blameWithholding(l.queue[0])
		b.dismiss(p, "it sends more than we can hold")
	}
}

// checkBodies looks for peers that keep a matched transaction from us.
func (b *bloomSource) checkBodies() {
	for _, p := range b.peers {
		l := b.links[p]
		if l == nil || len(l.queue) == 0 || l.queue[0].answer == nil {
			continue
		}
		an := l.queue[0].answer
		waited := min(b.now.Sub(an.at), b.now.Sub(p.pace.lastProgress))
		if waited > bodyPatience {
			b.blameWithholding(l.queue[0])
		}
		if waited > silenceFence && an.nonce == 0 {
			an.nonce = b.fence(p)
		}
	}
}

func (b *bloomSource) blameWithholding(a *ask) {
	if a.answer == nil || !a.answer.overtaken {
		return
	}
	for j, m := range a.answer.tree.Matches {
		if _, sent := a.peer.sent[shortID(m.ID)]; a.answer.bodies[j] == nil && !sent {
			b.convict(a.peer, fmt.Sprintf("it withheld transaction %s, which its own merkle block names as a match in block %d (%s)",
				m.ID, a.slot.height, a.slot.hash))
			return
		}
	}
}

// accept takes an answer that is whole. Its transactions are proven whatever the
// filter lacked; only its silence about the rest depends on coverage.
func (b *bloomSource) accept(a *ask) {
	an, sl := a.answer, a.slot
	a.answer = nil
	a.peer.owed--
	b.answered(a.peer, an.size)
	b.stats.MerkleBlocks++
	b.stats.Exposure += float64(an.txCount) * a.session.mirror.Rate()

	for _, m := range an.tree.Matches {
		a.named = append(a.named, shortID(m.ID))
	}
	if an.tree.Doubtful || an.missing > 0 || slices.ContainsFunc(an.bodies, func(tx *wire.MsgTx) bool { return tx.SerializeSizeStripped() == innerNodeSize }) {
		b.callWhole(sl)
	} else if len(an.bodies) > 0 {
		b.credit(sl, an.tree, an.bodies)
		b.follow(a, an)
		b.await(sl.found, sl.height)
	}
	for _, r := range sl.found {
		b.checkOmission(a, r)
	}
	if !b.covers(a) && sl.whole == nil {
		b.withdrawAsk(a)
		return
	}
	a.voted, b.highestVote, b.progressAt = true, max(b.highestVote, sl.height), b.now
}

// follow does to the session what the peer did to its copy while matching.
func (b *bloomSource) follow(a *ask, an *answer) {
	se := a.session
	for i, tx := range an.bodies {
		id := an.tree.Matches[i].ID
		matched := se.mirror.Match(tx, id)
		switch {
		case b.wallet.Record(id) != nil:
			for index, out := range tx.TxOut {
				if se.mirror.LoadedScript(out.PkScript) {
					se.add(wire.OutPoint{Hash: id, Index: uint32(index)}, a.order)
				}
			}
		case !matched && !se.mirror.Worn(): // a worn copy may match empty pushes, which the mirror passes over
			b.stats.Unjustified++
		case slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return se.strays[in.PreviousOutPoint.Hash] }):
			b.stats.FollowOns++
		default:
			b.stats.FalsePositives++
			if se.strays == nil || len(se.strays) > 10_000 {
				se.strays = make(map[chainhash.Hash]bool)
			}
			se.strays[id] = true
		}
	}
}
