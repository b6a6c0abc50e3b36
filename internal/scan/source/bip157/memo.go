package bip157

import (
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

const (
	maxMemos     = 128
	maxMemoBytes = 64 << 20 // of filters
)

// A memo is what peers sent for one job whose blocks may be searched again. A wallet that
// is being recovered adds scripts after each payment, and would otherwise wait two round
// trips each time for answers that it has had.
type memo struct {
	coverage.Range // the blocks that may yet be searched again
	mayRepeat      func(coverage.Range) coverage.Range

	first   int32 // the height at which these lists begin
	hashes  map[*peers.Peer]*wire.MsgCFHeaders
	filters [][]byte // nil where none has come, or there was no room
}

// memos are those of the best chain. The zero value is empty.
type memos struct {
	all         []*memo
	filterBytes int
}

// begin returns nil if there is no room.
func (ms *memos) begin(heights coverage.Range, mayRepeat func(coverage.Range) coverage.Range) *memo {
	if len(ms.all) == maxMemos {
		return nil
	}
	m := &memo{
		Range:     heights,
		mayRepeat: mayRepeat,
		first:     heights.From,
		hashes:    make(map[*peers.Peer]*wire.MsgCFHeaders),
		filters:   make([][]byte, heights.Len()),
	}
	ms.all = append(ms.all, m)
	return m
}

func (ms *memos) addFilter(height int32, filter []byte) {
	i := slices.IndexFunc(ms.all, func(m *memo) bool { return m.Contains(height) })
	if i < 0 || ms.filterBytes+len(filter) > maxMemoBytes {
		return
	}
	m := ms.all[i]
	ms.filterBytes += len(filter) - len(m.filters[height-m.first])
	m.filters[height-m.first] = filter
}

// filter returns the one with the given hash, or nil.
func (ms *memos) filter(height int32, hash chainhash.Hash) []byte {
	for _, m := range ms.all {
		if !m.Contains(height) {
			continue
		}
		if filter := m.filters[height-m.first]; filter != nil && chainhash.DoubleHashH(filter) == hash {
			return filter
		}
	}
	return nil
}

// hashes returns what p would answer if it were asked again, or nil if some of that is not known.
func (ms *memos) hashes(p *peers.Peer, heights coverage.Range) *wire.MsgCFHeaders {
	var answer wire.MsgCFHeaders
	for next := heights.From; next <= heights.To; {
		i := slices.IndexFunc(ms.all, func(m *memo) bool { return m.Contains(next) && m.hashes[p] != nil })
		if i < 0 {
			return nil
		}
		m := ms.all[i]
		if next == heights.From {
			answer.PrevFilterHeader = m.headerBelow(p, next)
		}
		end := min(m.To, heights.To) + 1
		answer.FilterHashes = append(answer.FilterHashes, m.hashes[p].FilterHashes[next-m.first:end-m.first]...)
		next = end
	}
	return &answer
}

func (m *memo) headerBelow(p *peers.Peer, height int32) chainhash.Hash {
	header := m.hashes[p].PrevFilterHeader
	for _, hash := range m.hashes[p].FilterHashes[:height-m.first] {
		header = blockchain.HashMerkleBranches(hash, &header)
	}
	return header
}

// prune forgets the blocks that will not be searched again.
func (ms *memos) prune() {
	ms.all = slices.DeleteFunc(ms.all, func(m *memo) bool {
		for keepFrom := m.mayRepeat(m.Range).From; m.From < keepFrom; m.From++ {
			ms.filterBytes -= len(m.filters[m.From-m.first])
			m.filters[m.From-m.first] = nil
		}
		return m.Len() == 0
	})
}

// release forgets the hashes of a peer that has gone.
func (ms *memos) release(p *peers.Peer) {
	for _, m := range ms.all {
		delete(m.hashes, p)
	}
}
