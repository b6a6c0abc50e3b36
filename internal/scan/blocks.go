package scan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
)

const (
	// maxGetData is the most items that btcd takes without ban points.
	maxGetData = 500

	// Blocks asked for or waiting their turn should take about blockBudget on
	// the wire, and never more than twice that.
	blockBudget = 16 << 20
)

// A wholeBlock is a block that a source has called for.
type wholeBlock struct {
	askedOf *peer
	block   *wire.MsgBlock
	tree    *filterload.Tree // set once it has come
	size    int
	applied bool
}

// blockQueue fetches whole blocks. They are applied in order, since only then
// is every coin known that a block could spend.
type blockQueue struct {
	slots       []*slot // by height
	asked       map[chainhash.Hash]*slot
	buffered    int
	averageSize int
}

func (q *blockQueue) reset() { *q = blockQueue{averageSize: q.averageSize} }

func (q *blockQueue) release(p *peer) {
	for hash, sl := range q.asked {
		if sl.whole.askedOf == p {
			sl.whole.askedOf = nil
			delete(q.asked, hash)
		}
	}
}

func (s *Scanner) callWhole(sl *slot) {
	if sl.whole != nil || sl.height <= s.scanned {
		return
	}
	sl.whole = new(wholeBlock)
	q := &s.blocks
	i, _ := slices.BinarySearchFunc(q.slots, sl.height, func(other *slot, h int32) int { return cmp.Compare(other.height, h) })
	q.slots = slices.Insert(q.slots, i, sl)
}

func (s *Scanner) requestBlocks() {
	q := &s.blocks
	depth := min(max(blockBudget/cmp.Or(q.averageSize, 1<<19), 8), 2*maxGetData)
	if len(q.slots) == 0 || len(q.asked) > depth*3/4 {
		return
	}
	requests := make(map[*peer][]*wire.InvVect)
	for i, sl := range q.slots[:min(depth, len(q.slots))] {
		if sl.whole.askedOf != nil || sl.whole.tree != nil || i > 0 && q.buffered > blockBudget {
			continue
		}
		p := s.soonestFor(sl.height)
		if p == nil {
			continue
		}
		if q.asked == nil {
			q.asked = make(map[chainhash.Hash]*slot)
		}
		sl.whole.askedOf, q.asked[sl.hash] = p, sl
		s.expect(p, 1)
		requests[p] = append(requests[p], wire.NewInvVect(s.blockType(p), &sl.hash))
	}
	for p, items := range requests {
		p.getData(items)
	}
}

// blockType leaves witnesses out, which the ledger has no use for, except in
// full mode: the baseline is what a node that takes whole blocks pays.
func (s *Scanner) blockType(p *peer) wire.InvType {
	if s.cfg.Mode == Full && p.offers(wire.SFNodeWitness) {
		return wire.InvTypeWitnessBlock
	}
	return wire.InvTypeBlock
}

func (p *peer) getData(items []*wire.InvVect) {
	for chunk := range slices.Chunk(items, maxGetData) {
		p.send(&wire.MsgGetData{InvList: chunk})
	}
}

// soonestFor returns the peer likely to answer first about a block, or nil.
func (s *Scanner) soonestFor(height int32) (best *peer) {
	wait := func(p *peer) int64 { return int64(p.owed+1) * int64(max(p.pace.perAnswer(), 1)) }
	for _, p := range s.peers {
		// A peer of unknown speed gets only enough to be measured.
		trial := p.pace.perAnswer() == 0 && p.owed >= minSamples
		if s.has(p, height) && (best == nil || !trial && wait(p) < wait(best)) {
			best = p
		}
	}
	return best
}

func (s *Scanner) onBlock(p *peer, block *wire.MsgBlock, size int) bool {
	q := &s.blocks
	sl := q.asked[block.BlockHash()]
	if sl == nil || sl.whole.askedOf != p {
		return false
	}
	tree, err := filterload.FromBlock(block)
	if err == nil && slices.ContainsFunc(block.Transactions, (*wire.MsgTx).HasWitness) {
		err = blockchain.ValidateWitnessCommitment(btcutil.NewBlock(block))
	}
	if err != nil {
		s.convict(p, fmt.Sprintf("it sent an invalid block at height %d (%s): %v", sl.height, sl.hash, err))
		return true
	}
	s.takeBack(sl)
	s.answered(p, size)
	s.progressAt = s.now
	q.averageSize = (7*cmp.Or(q.averageSize, size) + size) / 8
	if q.buffered+size > 2*blockBudget && sl != q.slots[0] {
		return true // no room: it is asked for again when its turn is near
	}
	q.buffered += size
	*sl.whole = wholeBlock{block: block, tree: tree, size: size}
	return true
}

func (s *Scanner) takeBack(sl *slot) {
	sl.whole.askedOf.owed--
	sl.whole.askedOf = nil
	delete(s.blocks.asked, sl.hash)
}

func (s *Scanner) onBlocksNotFound(p *peer, items []*wire.InvVect) {
	for _, item := range items {
		whole := item.Type == wire.InvTypeBlock || item.Type == wire.InvTypeWitnessBlock
		if sl := s.blocks.asked[item.Hash]; whole && sl != nil && sl.whole.askedOf == p {
			s.takeBack(sl)
			s.missed(p, sl.height)
		}
	}
}

// applyWhole enters what the ledger needs of the window's first block.
func (s *Scanner) applyWhole(sl *slot) {
	q, txs := &s.blocks, sl.whole.block.Transactions
	if sl.whole.applied { // and held up by something else since
		return
	}
	sl.whole.applied = true
	q.slots[0] = nil
	q.slots, q.buffered = q.slots[1:], q.buffered-sl.whole.size
	s.credit(sl, sl.whole.tree, txs)
	s.await(sl.found, sl.height+1)

	s.stats.WholeBlocks++
	s.stats.Transactions += int64(len(txs))
	s.stats.Trials += int64(len(txs) * filterload.Trials(txs[int(sl.height)%len(txs)]))
}
