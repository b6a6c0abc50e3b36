package bip37

import (
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// maxHeldBytes caps the answers that wait behind a missing transaction, or for a
	// whole block.
	maxHeldBytes = 32 << 20

	// A peer that has moved on without sending a matched transaction gets this
	// long to make up for it.
	txTimeout = 4 * time.Second

	// innerNodeSize is the size at which a transaction could be two hashes.
	innerNodeSize = 2 * chainhash.HashSize
)

// A request is for one merkle block. Under a blank filter it has no job and no loaded filter.
type request struct {
	peers.Request
	job    *job
	loaded *loadedFilter
	number uint64 // among the requests under that filter
	height int32
	hash   chainhash.Hash

	// after is behind the requests under earlier filters. Until it is passed, no
	// message can answer this one.
	after peers.Barrier

	answer *answer // nil until its merkle block has come
}

// An answer is a verified merkle block and the transactions that follow it.
type answer struct {
	tree    *filterload.Tree
	txCount uint32        // in the whole block
	txs     []*wire.MsgTx // one for each match; nil until it has come
	missing map[txID]int  // the indexes of those that have not
	size    int
	lastAt  time.Time // when the latest part of it came
	movedOn bool      // the peer has answered something that was sent later
}

func (a *answer) names(id txID) bool {
	return slices.ContainsFunc(a.tree.Matches, func(m filterload.Match) bool { return m.ID == id })
}

// inDoubt reports whether only the whole block can tell what the answer means.
func (a *answer) inDoubt() bool {
	if a.tree.Doubtful || len(a.missing) > 0 {
		return true
	}
	return slices.ContainsFunc(a.txs, func(tx *wire.MsgTx) bool { return tx.SerializeSizeStripped() == innerNodeSize })
}

// An inbox pairs one peer's messages with what it was asked.
type inbox struct {
	peer  *peers.Peer
	set   *peers.Set
	known func(txID) *wire.MsgTx

	open      []*request // in the order that the peer will answer
	answered  []*request // in full, and yet to be reported
	heldBytes int        // of the answers in both
	barrier   peers.Barrier

	txsDue int // how many may follow its merkle blocks
}

func (in *inbox) add(r *request) {
	r.Request = in.peer.Track(peers.ForBlock)
	r.after = in.barrier
	in.open = append(in.open, r)
}

// separateLaterRequests keeps an answer to what was asked so far from passing for one
// to a later request.
func (in *inbox) separateLaterRequests() {
	if len(in.open) > 0 && in.open[len(in.open)-1].after == in.barrier {
		in.barrier = in.peer.Ping()
	}
}

func (in *inbox) hasRequestsUnder(loaded *loadedFilter) bool {
	under := func(r *request) bool { return r.loaded == loaded }
	return slices.ContainsFunc(in.open, under) || slices.ContainsFunc(in.answered, under)
}

func (in *inbox) dropFirstAnswered() {
	in.heldBytes -= in.answered[0].answer.size
	in.answered[0] = nil
	in.answered = in.answered[1:]
}

func (in *inbox) receive(msg wire.Message, size int) (used bool) {
	switch msg := msg.(type) {
	case *wire.MsgMerkleBlock:
		used = in.onMerkleBlock(msg, size)
	case *wire.MsgTx:
		used = in.onTx(msg, size)
	case *wire.MsgNotFound:
		used = in.onNotFound(msg)
	}
	in.completeAnswers()
	return used
}

// completeAnswers ends the requests for which no more transactions are awaited. A peer
// may leave out those that it knows we have, and the whole block then has to stand in.
func (in *inbox) completeAnswers() {
	for len(in.open) > 0 && in.open[0].answer != nil {
		r := in.open[0]
		if len(r.answer.missing) > 0 && !r.answer.tree.Doubtful {
			_, withheld := in.withheld(r.answer)
			if withheld || !r.answer.movedOn {
				return // until it comes, or checkWithholding bans the peer
			}
		}
		r.Complete()
		in.answered = append(in.answered, r)
		in.open[0] = nil
		in.open = in.open[1:]
	}
}

// withheld returns a missing match that the peer had no reason to leave out, if there is one.
func (in *inbox) withheld(a *answer) (txID, bool) {
	for i, match := range a.tree.Matches {
		if a.txs[i] == nil && !in.peer.KnownTxs.Has(match.ID) {
			return match.ID, true
		}
	}
	return txID{}, false
}

// firstUnanswered returns the index of the first open request without a merkle block.
func (in *inbox) firstUnanswered() int {
	i := 0
	for i < len(in.open) && in.open[i].answer != nil {
		i++
	}
	return i
}

// find returns the index of the open request that a message about a block answers, or -1.
func (in *inbox) find(hash chainhash.Hash) int {
	for i := in.firstUnanswered(); i < len(in.open) && !in.open[i].after.Pending(); i++ {
		if in.open[i].hash == hash {
			return i
		}
	}
	return -1
}

// cancelSkipped ends the open requests from index from and below to.
func (in *inbox) cancelSkipped(from, to int) {
	if from == to {
		return
	}
	for _, r := range in.open[from:to] {
		r.Cancel()
		if r.job != nil && !r.job.Contains(r.height) {
			continue // it was no longer wanted
		}
		if r.job != nil {
			r.job.To = r.height - 1
		}
		in.peer.NoteSkipped(r.height, source.SkippedBlock(r.height))
	}
	in.open = slices.Delete(in.open, from, to)
}

func (in *inbox) onNotFound(msg *wire.MsgNotFound) (used bool) {
	for _, item := range msg.InvList {
		if item.Type != wire.InvTypeFilteredBlock {
			continue
		}
		if i := in.find(item.Hash); i >= 0 {
			in.cancelSkipped(i, i+1)
			used = true
		}
	}
	return used
}

func (in *inbox) handlePong() {
	first := in.firstUnanswered()
	for _, r := range in.open[:first] {
		if r.Passed() {
			r.answer.movedOn = true
		}
	}
	end := first
	for end < len(in.open) && in.open[end].Passed() {
		end++
	}
	in.cancelSkipped(first, end)
	in.completeAnswers()
}

func (in *inbox) onMerkleBlock(msg *wire.MsgMerkleBlock, size int) (used bool) {
	if len(in.open) == 0 {
		return false
	}
	i := in.find(msg.Header.BlockHash())
	if i < 0 {
		return false
	}
	r := in.open[i]
	tree, err := filterload.Verify(msg)
	if err != nil {
		in.peer.Ban(fmt.Sprintf("it sent an invalid merkle proof for block %d (%s): %v", r.height, r.hash, err))
		return true
	}
	first := in.firstUnanswered()
	in.cancelSkipped(first, i)
	if first > 0 {
		in.open[first-1].answer.movedOn = true
	}
	r.answer = in.newAnswer(tree, msg.Transactions)
	in.hold(r.answer, size)
	return true
}

func (in *inbox) newAnswer(tree *filterload.Tree, txCount uint32) *answer {
	a := &answer{tree: tree, txCount: txCount, lastAt: in.set.Now()}
	if len(tree.Matches) == 0 {
		return a
	}
	in.txsDue = min(in.txsDue+len(tree.Matches), peers.MaxKnownTxs)
	a.txs = make([]*wire.MsgTx, len(tree.Matches))
	a.missing = make(map[txID]int)
	for i, match := range tree.Matches {
		a.txs[i] = in.known(match.ID)
		if a.txs[i] == nil {
			a.missing[match.ID] = i
		}
	}
	return a
}

func (in *inbox) onTx(tx *wire.MsgTx, size int) (used bool) {
	id := tx.TxHash()
	in.peer.KnownTxs.Add(id)
	if in.txsDue > 0 {
		in.txsDue--
		used = true
	}
	for _, r := range in.open[:in.firstUnanswered()] {
		i, awaited := r.answer.missing[id]
		if !awaited {
			continue
		}
		if tx.HasWitness() { // we ask for none, and one can be stuffed to fill our memory
			tx = wallet.WithoutWitness(tx)
		}
		delete(r.answer.missing, id)
		r.answer.txs[i] = tx
		r.answer.lastAt = in.set.Now()
		in.hold(r.answer, size)
		used = true
	}
	return used
}

func (in *inbox) hold(a *answer, size int) {
	a.size += size
	in.heldBytes += size
	if in.heldBytes > maxHeldBytes {
		in.banIfWithholding()
		in.peer.DropStalled("it sends more than we can hold")
	}
}

// checkWithholding looks for a matched transaction that the peer keeps from us.
func (in *inbox) checkWithholding() {
	if len(in.open) == 0 || in.open[0].answer == nil {
		return
	}
	waited := in.set.Now().Sub(in.open[0].answer.lastAt)
	if waited > txTimeout && in.peer.Silence() > txTimeout {
		in.banIfWithholding()
	}
}

func (in *inbox) banIfWithholding() {
	r := in.open[0]
	if r.answer == nil || !r.answer.movedOn {
		return
	}
	if id, ok := in.withheld(r.answer); ok {
		in.peer.Ban(fmt.Sprintf("it withheld transaction %s, which its own merkle block names as a match in block %d (%s)",
			id, r.height, r.hash))
	}
}
