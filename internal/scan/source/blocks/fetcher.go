// Package blocks fetches whole blocks from whichever peers are quickest, checks
// them against their headers, and holds a bounded number until they are wanted.
package blocks

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// Blocks asked for or waiting their turn should take about budget on the wire,
// and never more than twice that.
const budget = 8 << 20

// A Block has been checked against its header.
type Block struct {
	*wire.MsgBlock
	Tree *filterload.Tree
}

// Finding returns the block's transactions as proven.
func (b *Block) Finding(height int32) source.Finding {
	return source.Finding{Height: height, Tree: b.Tree, Txs: b.Transactions, Block: b.MsgBlock}
}

// A Fetcher serves one user, who takes blocks in about the order of wanting them.
type Fetcher struct {
	env       source.Env
	witnesses bool

	wanted   map[int32]*want
	order    []*want // the next to be taken first
	owed     source.Debts[place]
	buffered int
	size     source.Average // on the wire
}

type place struct {
	height int32
	hash   chainhash.Hash
}

type want struct {
	source.Request
	place
	urgent bool
	block  *Block
	size   int
}

// New returns a fetcher. The ledger has no use for witnesses, so they are fetched
// only if asked for.
func New(env source.Env, witnesses bool) *Fetcher {
	return &Fetcher{env: env, witnesses: witnesses, wanted: make(map[int32]*want)}
}

// Want has the block at height fetched, an urgent one before the others.
func (f *Fetcher) Want(height int32, urgent bool) {
	if f.wanted[height] != nil {
		return
	}
	w := &want{place: place{height, f.env.Chain.Hash(height)}, urgent: urgent}
	i, _ := slices.BinarySearchFunc(f.order, w, func(a, b *want) int {
		switch {
		case a.urgent == b.urgent:
			return cmp.Compare(a.height, b.height)
		case a.urgent:
			return -1
		}
		return 1
	})
	f.wanted[height], f.order = w, slices.Insert(f.order, i, w)
}

// Take returns the block at height if it has come, and then forgets it. Until
// then the block is fetched before all others, whatever the budget.
func (f *Fetcher) Take(height int32) *Block {
	f.Want(height, true)
	w := f.wanted[height]
	if w.block == nil {
		if !w.urgent {
			i := slices.Index(f.order, w)
			copy(f.order[1:i+1], f.order[:i])
			f.order[0], w.urgent = w, true
		}
		return nil
	}
	f.Forget(height)
	stats, txs := f.env.Stats, w.block.Transactions
	stats.WholeBlocks++
	stats.Transactions += int64(len(txs))
	stats.Trials += int64(len(txs) * filterload.Trials(txs[int(height)%len(txs)]))
	if !f.witnesses {
		stats.BlockSize.Add(float64(w.size))
	}
	return w.block
}

// Forget stops fetching or holding the block at height.
func (f *Fetcher) Forget(height int32) {
	w := f.wanted[height]
	if w == nil {
		return
	}
	delete(f.wanted, height)
	if f.buffered -= w.size; f.order[0] == w {
		f.order[0], f.order = nil, f.order[1:]
	} else {
		f.order = slices.DeleteFunc(f.order, func(other *want) bool { return other == w })
	}
}

// Reset forgets all blocks. Those on their way are still owed.
func (f *Fetcher) Reset() {
	clear(f.wanted)
	f.order, f.buffered = nil, 0
}

// Release takes back what a peer that has gone was asked for.
func (f *Fetcher) Release(p *roster.Peer) { f.owed.Release(p) }

// Request asks for the blocks whose turn is near.
func (f *Fetcher) Request() {
	f.owed.FenceSilence(f.env.Peers)
	if len(f.order) == 0 {
		return
	}
	depth := min(max(budget/int(cmp.Or(f.size, 1<<19)), 8), 2*roster.MaxGetData)
	most := func(p *roster.Peer) int { return min(p.DepthFor(source.WorkAhead, 64), depth) }
	// Waiting for a good share of room makes for few messages.
	hungry := slices.DeleteFunc(slices.Clone(f.env.Peers.Peers()), func(p *roster.Peer) bool { return f.owed.Len(p) > most(p)*3/4 })
	requests := make(map[*roster.Peer][]*wire.InvVect)
	for _, w := range f.order[:min(depth, len(f.order))] {
		if !w.urgent && (len(hungry) == 0 || f.buffered > budget) {
			break
		}
		if w.block != nil || !w.Due(f.env.Peers) {
			continue
		}
		p := f.env.Peers.Soonest(1, func(p *roster.Peer) bool { return p.Span().Holds(w.height) })
		if p == nil || !w.Better(p) || !w.urgent && (!slices.Contains(hungry, p) || f.owed.Len(p) >= most(p)) {
			continue
		}
		// Another peer can have a block asked for again and again, by taking it on
		// and hanging up. That must not fill this one's queue.
		if w.Ask(p, f.env.Peers.Now()); !f.owed.Has(p, w.hash) {
			f.owed.Add(p, w.hash, w.place)
			requests[p] = append(requests[p], wire.NewInvVect(f.invType(p), &w.hash))
		}
	}
	for p, items := range requests {
		p.GetData(items...)
	}
}

func (f *Fetcher) invType(p *roster.Peer) wire.InvType {
	if f.witnesses && p.Offers(wire.SFNodeWitness) {
		return wire.InvTypeWitnessBlock
	}
	return wire.InvTypeBlock
}

// Receive reports whether a message answered a request.
func (f *Fetcher) Receive(p *roster.Peer, msg wire.Message, size int) (used bool) {
	switch msg := msg.(type) {
	case *wire.MsgBlock:
		if f.owed.Len(p) == 0 {
			return false
		}
		at, ok := f.owed.Pay(p, msg.BlockHash())
		if ok {
			f.onBlock(p, at, msg, size)
		}
		return ok
	case *wire.MsgNotFound:
		for _, item := range msg.InvList {
			if item.Type == f.invType(p) {
				if at, ok := f.owed.Excuse(p, item.Hash); ok {
					f.passedOver(p, at)
					used = true
				}
			}
		}
	case *wire.MsgPong:
		var skipped []place
		skipped, used = f.owed.Pong(p, msg.Nonce)
		for _, at := range skipped {
			f.passedOver(p, at)
		}
	}
	return used
}

// settle notes that p has replied about a block, and returns its want if it is
// still lacking.
func (f *Fetcher) settle(p *roster.Peer, at place) *want {
	w := f.wanted[at.height]
	if w == nil || w.place != at || w.block != nil {
		return nil
	}
	w.Withdraw(p)
	return w
}

func (f *Fetcher) passedOver(p *roster.Peer, at place) {
	if w := f.settle(p, at); w != nil {
		p.Missed(w.height, source.Unserved(w.height))
	}
}

func (f *Fetcher) onBlock(p *roster.Peer, at place, block *wire.MsgBlock, size int) {
	w := f.settle(p, at)
	f.size.Add(float64(size))
	if w == nil || f.buffered+size > 2*budget && !w.urgent {
		return // if there is no room, it is asked for again when its turn is near
	}
	tree, err := filterload.FromBlock(block)
	if err == nil && slices.ContainsFunc(block.Transactions, (*wire.MsgTx).HasWitness) {
		err = blockchain.ValidateWitnessCommitment(btcutil.NewBlock(block))
	}
	if err != nil {
		p.Convict(fmt.Sprintf("it sent an invalid block at height %d (%s): %v", w.height, w.hash, err))
		return
	}
	w.block, w.size, f.buffered = &Block{block, tree}, size, f.buffered+size
}
