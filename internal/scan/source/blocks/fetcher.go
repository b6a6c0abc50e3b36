// Package blocks deals with whole blocks. A [Fetcher] gets them from whichever peers
// are quickest, checks them against their headers, and holds a bounded number until
// they are taken. A [Source] searches the chain that way.
package blocks

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
)

const (
	// Blocks that are asked for or wait their turn should take about budget bytes on
	// the wire, and never more than twice that.
	budget = 8 << 20

	// askAgainAfter is how long a block stays with a peer that has proved slow.
	askAgainAfter = 2 * time.Second
)

// A Block has been checked against its header.
type Block struct {
	*wire.MsgBlock
	Tree *filterload.Tree
}

// Result returns the block's transactions as proven.
func (b *Block) Result(height int32) source.Result {
	return source.Result{Height: height, Tree: b.Tree, Txs: b.Transactions, Block: b.MsgBlock}
}

// A Fetcher serves one user, who takes blocks in about the order of wanting them.
type Fetcher struct {
	env            source.Env
	asksWitnesses  bool
	needsWitnesses bool // a block without its witnesses will not do

	byHeight map[int32]*wanted
	queue    []*wanted // the next to be taken first
	requests peers.Pending[blockID]
	buffered int            // bytes of the blocks that have come
	size     source.Average // of a block on the wire
}

type blockID struct {
	height int32
	hash   chainhash.Hash
}

// wanted is a block that has yet to be taken.
type wanted struct {
	blockID
	download source.Download
	urgent   bool
	block    *Block // nil until it has come
	size     int

	strippedBy []*peers.Peer // those that sent it without its witnesses
}

// NewFetcher returns a fetcher. The ledger has no use for witnesses, so they are
// fetched only if asked for.
func NewFetcher(env source.Env, witnesses bool) *Fetcher {
	return &Fetcher{env: env, asksWitnesses: witnesses, byHeight: make(map[int32]*wanted)}
}

// NewWitnessFetcher returns a fetcher that takes no block without its witnesses.
func NewWitnessFetcher(env source.Env) *Fetcher {
	f := NewFetcher(env, true)
	f.needsWitnesses = true
	return f
}

// Want has the block at height fetched, an urgent one before the others.
func (f *Fetcher) Want(height int32, urgent bool) {
	if f.byHeight[height] != nil {
		return
	}
	w := &wanted{blockID: blockID{height: height, hash: f.env.Chain.Hash(height)}, urgent: urgent}
	at, _ := slices.BinarySearchFunc(f.queue, w, compareTurns)
	f.queue = slices.Insert(f.queue, at, w)
	f.byHeight[height] = w
}

func compareTurns(a, b *wanted) int {
	switch {
	case a.urgent == b.urgent:
		return cmp.Compare(a.height, b.height)
	case a.urgent:
		return -1
	}
	return 1
}

// Take returns the block at height if it has come, and then forgets it. Until
// then the block is fetched before all others, whatever the budget.
func (f *Fetcher) Take(height int32) *Block {
	f.Want(height, true)
	w := f.byHeight[height]
	if w.block == nil {
		f.moveToFront(w)
		return nil
	}
	f.Forget(height)
	f.count(w)
	return w.block
}

func (f *Fetcher) moveToFront(w *wanted) {
	if w.urgent {
		return
	}
	i := slices.Index(f.queue, w)
	copy(f.queue[1:i+1], f.queue[:i])
	f.queue[0] = w
	w.urgent = true
}

func (f *Fetcher) count(w *wanted) {
	stats := f.env.Stats
	txs := w.block.Transactions
	sample := txs[int(w.height)%len(txs)]
	stats.WholeBlocks++
	stats.Transactions += int64(len(txs))
	stats.Trials += int64(len(txs) * filterload.Trials(sample))
	if !txs[0].HasWitness() && !f.asksWitnesses {
		stats.BlockSize.Add(float64(w.size))
	}
}

// Forget stops fetching or holding the block at height.
func (f *Fetcher) Forget(height int32) {
	w := f.byHeight[height]
	if w == nil {
		return
	}
	delete(f.byHeight, height)
	f.buffered -= w.size
	if f.queue[0] == w { // the usual case, which needs no shifting
		f.queue[0] = nil
		f.queue = f.queue[1:]
		return
	}
	f.queue = slices.DeleteFunc(f.queue, func(other *wanted) bool { return other == w })
}

// Reset forgets all blocks. Requests in flight keep their deadlines.
func (f *Fetcher) Reset() {
	clear(f.byHeight)
	f.queue = nil
	f.buffered = 0
}

// Release forgets the requests of a peer that has gone.
func (f *Fetcher) Release(p *peers.Peer) { f.requests.Release(p) }

// Request asks for the blocks whose turn is near.
func (f *Fetcher) Request() {
	if len(f.queue) == 0 {
		return
	}
	window := f.window()
	room := f.roomByPeer(window)
	items := make(map[*peers.Peer][]*wire.InvVect)
	for _, w := range f.queue[:min(window, len(f.queue))] {
		if !w.urgent && (len(room) == 0 || f.buffered > budget) {
			break
		}
		p := f.peerToAsk(w)
		if p == nil || (!w.urgent && room[p] <= 0) {
			continue
		}
		w.download = source.Download{From: p, AskedAt: f.env.Peers.Now()}
		// Another peer can have a block asked for again and again, by taking it on
		// and hanging up. That must not fill this one's queue.
		if f.requests.Has(p, w.hash) {
			continue
		}
		f.requests.Add(p, w.hash, w.blockID)
		items[p] = append(items[p], wire.NewInvVect(f.invType(p, w.height), &w.hash))
		if room[p] > 0 {
			room[p]--
		}
	}
	for p, list := range items {
		p.GetData(list...)
	}
}

// window returns how many blocks fit the budget.
func (f *Fetcher) window() int {
	const (
		sizeIfUnknown = 512 << 10
		least         = 8
		most          = 2 * peers.MaxGetData
	)
	size := int(cmp.Or(f.size, sizeIfUnknown))
	return min(max(budget/size, least), most)
}

// roomByPeer leaves out peers with little room, which makes for few messages.
func (f *Fetcher) roomByPeer(window int) map[*peers.Peer]int {
	const depthIfUnmeasured = 64
	room := make(map[*peers.Peer]int)
	for _, p := range f.env.Peers.All() {
		depth := min(p.Speed().Depth(peers.WorkAhead, depthIfUnmeasured), window)
		if inFlight := f.requests.Len(p); inFlight <= depth*3/4 {
			room[p] = depth - inFlight
		}
	}
	return room
}

// peerToAsk returns nil if the block needs no request now. One that is with a slow
// peer is asked of a much quicker one as well.
func (f *Fetcher) peerToAsk(w *wanted) *peers.Peer {
	d := &w.download
	if w.block != nil || (d.InFlight() && f.env.Peers.Now().Sub(d.AskedAt) <= askAgainAfter) {
		return nil
	}
	p := f.env.Peers.Soonest(func(p *peers.Peer) bool { return p.HeightsNow().Contains(w.height) && f.mayAsk(p, w) })
	if p == nil || !d.InFlight() {
		return p
	}
	if muchQuicker := p != d.From && 4*p.Backlog(1) < d.From.Backlog(0); !muchQuicker {
		return nil
	}
	return p
}

// mayAsk gives a peer a second chance to send witnesses, since its first block may have
// answered another fetcher's request.
func (f *Fetcher) mayAsk(p *peers.Peer, w *wanted) bool {
	if !f.needsWitnesses {
		return true
	}
	first := slices.Index(w.strippedBy, p)
	strippedTwice := first >= 0 && slices.Contains(w.strippedBy[first+1:], p)
	return p.Offers(wire.SFNodeWitness) && !strippedTwice
}

// WouldAsk reports false of a peer that cannot be had to send the block at height as this
// fetcher needs it.
func (f *Fetcher) WouldAsk(p *peers.Peer, height int32) bool {
	return f.mayAsk(p, cmp.Or(f.byHeight[height], new(wanted)))
}

func (f *Fetcher) invType(p *peers.Peer, height int32) wire.InvType {
	wanted := f.asksWitnesses || (f.env.WantsWitnesses != nil && f.env.WantsWitnesses(height))
	if wanted && p.Offers(wire.SFNodeWitness) {
		return wire.InvTypeWitnessBlock
	}
	return wire.InvTypeBlock
}

// Receive reports whether a message answered a request.
func (f *Fetcher) Receive(p *peers.Peer, msg wire.Message, size int) bool {
	switch msg := msg.(type) {
	case *wire.MsgBlock:
		return f.requests.Len(p) > 0 && f.onBlock(p, msg, size)
	case *wire.MsgNotFound:
		return f.onNotFound(p, msg)
	}
	return false
}

func (f *Fetcher) onNotFound(p *peers.Peer, msg *wire.MsgNotFound) (used bool) {
	for _, item := range msg.InvList {
		if item.Type != wire.InvTypeBlock && item.Type != wire.InvTypeWitnessBlock {
			continue
		}
		if id, ok := f.requests.Cancel(p, item.Hash); ok {
			f.onSkipped(p, id)
			used = true
		}
	}
	return used
}

// HandlePong gives up the requests that p has skipped.
func (f *Fetcher) HandlePong(p *peers.Peer) {
	for _, id := range f.requests.CancelSkipped(p) {
		f.onSkipped(p, id)
	}
}

func (f *Fetcher) onSkipped(p *peers.Peer, id blockID) {
	if w := f.stillLacking(id); w != nil {
		w.download.NoteWithdrawn(p)
		p.NoteSkipped(w.height, source.SkippedBlock(w.height))
	}
}

// stillLacking returns nil if the block has come, or is no longer wanted.
func (f *Fetcher) stillLacking(id blockID) *wanted {
	w := f.byHeight[id.height]
	if w == nil || w.blockID != id || w.block != nil {
		return nil
	}
	return w
}

func (f *Fetcher) onBlock(p *peers.Peer, block *wire.MsgBlock, size int) (used bool) {
	id, ok := f.requests.Complete(p, block.BlockHash(), nil)
	if !ok {
		return false
	}
	f.size.Add(float64(size))
	w := f.stillLacking(id)
	if w == nil {
		return true
	}
	w.download.NoteWithdrawn(p)
	if !w.urgent && f.buffered+size > 2*budget {
		return true // it is asked for again when its turn is near
	}
	tree, err := verify(block)
	if err != nil {
		p.Ban(fmt.Sprintf("it sent an invalid block at height %d (%s): %v", w.height, w.hash, err))
		return true
	}
	if f.needsWitnesses && IsStripped(f.env.Chain, w.height, block) {
		w.strippedBy = append(w.strippedBy, p)
		return true
	}
	w.block = &Block{MsgBlock: block, Tree: tree}
	w.size = size
	f.buffered += size
	return true
}

// verify checks a block's transactions, and any witnesses, against its header.
func verify(block *wire.MsgBlock) (*filterload.Tree, error) {
	tree, err := filterload.FromBlock(block)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(block.Transactions, (*wire.MsgTx).HasWitness) {
		return tree, checkWitnesses(block)
	}
	return tree, nil
}
