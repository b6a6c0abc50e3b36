package scan

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/bip157"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

// lookups fetches the blocks and the compact filters that [Requests] ask for, and the
// witnesses of what searches have found.
type lookups struct {
	env      source.Env
	requests *Requests
	fetcher  *blocks.Fetcher
	filters  *bip157.Lookup
	fetching map[int32]bool
}

func newLookups(env source.Env, requests *Requests) *lookups {
	return &lookups{env: env, requests: requests, fetcher: blocks.NewWitnessFetcher(env), filters: bip157.NewLookup(env)}
}

// request takes what has come, and asks for the rest. Filters wait for a trusted tip, since
// only then have the peers that are to check each other shown what they have.
func (l *lookups) request(tipTrusted func() bool) {
	r := l.requests
	now := l.env.Peers.Now()
	r.Blocks.expire(now)
	r.Filters.expire(now)
	l.filters.KeepOnly(r.Filters.has)
	if len(l.fetching) == 0 && len(r.Blocks.open)+len(r.Filters.open) == 0 && !r.Searches.HasScripts() {
		return
	}

	before := l.fetching
	l.fetching = make(map[int32]bool)
	for _, request := range slices.Clone(r.Blocks.open) {
		if l.env.Chain.Hash(request.Height) == request.Hash {
			l.block(request.Height)
		}
	}
	for _, height := range r.Searches.LackingWitnesses() {
		if block := l.block(height); block != nil {
			l.addWitnesses(height, block)
		}
	}
	if len(r.Filters.open) > 0 && tipTrusted() {
		l.requestFilters()
	}
	for height := range before {
		if !l.fetching[height] {
			l.fetcher.Forget(height)
		}
	}
	l.fetcher.Request()
}

// block returns the block at height, or nil while it is on its way.
func (l *lookups) block(height int32) *wire.MsgBlock {
	hash := l.env.Chain.Hash(height)
	if block, ok := l.requests.Blocks.find(hash); ok {
		return block
	}
	if !l.env.Peers.AnyServes(height) {
		return nil // it would take the place of one that can be had
	}
	fetched := l.fetcher.Take(height)
	if fetched == nil {
		l.fetching[height] = true
		return nil
	}
	l.keep(height, fetched.MsgBlock)
	return fetched.MsgBlock
}

// keep takes a block that came with its witnesses.
func (l *lookups) keep(height int32, block *wire.MsgBlock) {
	l.requests.Blocks.put(l.env.Chain.Hash(height), block, block.SerializeSize(), l.env.Peers.Now())
}

func (l *lookups) addWitnesses(height int32, block *wire.MsgBlock) {
	tree, err := filterload.FromBlock(block)
	if err == nil { // it passed this check when it came
		l.requests.Searches.AddWitnesses(height, block, tree)
	}
}

func (l *lookups) requestFilters() {
	wanted := &l.requests.Filters
	for _, request := range slices.Clone(wanted.open) {
		if request.Done || l.env.Chain.Hash(request.Height) != request.Hash {
			continue
		}
		filter, err := l.filters.Filter(request.Height, func() *wire.MsgBlock { return l.block(request.Height) })
		if err != nil {
			wanted.finish(request.Hash, nil, fmt.Errorf("block %d: %w", request.Height, err))
		} else if filter != nil {
			wanted.put(request.Hash, filter, len(filter), l.env.Peers.Now())
		}
	}
}

func (l *lookups) receive(p *peers.Peer, msg wire.Message, size int) (used bool) {
	return l.fetcher.Receive(p, msg, size) || l.filters.Receive(p, msg)
}

func (l *lookups) handlePong(p *peers.Peer) {
	l.fetcher.HandlePong(p)
	l.filters.HandlePong(p)
}

func (l *lookups) release(p *peers.Peer) {
	l.fetcher.Release(p)
	l.filters.Release(p)
}

// undoAbove follows a reorg.
func (l *lookups) undoAbove(fork int32) {
	l.fetcher.Reset()
	l.requests.Searches.UndoAbove(fork)
	l.requests.news = true
}
