package simnet

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2/gcs/builder"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// compactFilter is a block's BIP158 basic filter.
type compactFilter struct {
	data         []byte
	hash, header chainhash.Hash
}

func newCompactFilter(data []byte, previous *compactFilter) *compactFilter {
	f := &compactFilter{data: data, hash: chainhash.DoubleHashH(data)}
	f.header = hashPair(&f.hash, &previous.header)
	return f
}

func buildFilter(block *wire.MsgBlock, spentScripts [][]byte) []byte {
	filter, err := builder.BuildBasicFilter(block, spentScripts)
	var data []byte
	if err == nil {
		data, err = filter.NBytes()
	}
	if err != nil { // takes more than 2^32 scripts
		panic(fmt.Sprintf("simnet: build a compact filter: %v", err))
	}
	return data
}

// Filter returns b's BIP158 basic filter and its BIP157 filter header.
func (t *Tree) Filter(b *Block) (data []byte, header chainhash.Hash) {
	f := t.compactFilter(b)
	return f.data, f.header
}

func (t *Tree) compactFilter(b *Block) *compactFilter {
	var missing []*Block
	for link := b; link != nil && link.filter == nil; link = link.Parent {
		missing = append(missing, link)
	}
	for _, link := range slices.Backward(missing) {
		previous := &compactFilter{}
		if link.Parent != nil {
			previous = link.Parent.filter
		}
		link.filter = newCompactFilter(buildFilter(link.Msg, t.spentScripts(link)), previous)
	}
	return b.filter
}

func (t *Tree) spentScripts(b *Block) (scripts [][]byte) {
	for _, tx := range b.Msg.Transactions[1:] {
		t.indexAllBlocks()
		for _, in := range tx.TxIn {
			coin := in.PreviousOutPoint
			if parent := t.index.seen[coin.Hash]; parent != nil && coin.Index < uint32(len(parent.TxOut)) {
				scripts = append(scripts, parent.TxOut[coin.Index].PkScript)
			}
		}
	}
	return scripts
}

// compactFilter returns the filter that this peer claims for b.
func (s *Session) compactFilter(b *Block) *compactFilter {
	lieAt := s.config.Faults.FalseFilterAt
	if lieAt <= 0 || b.Height < lieAt {
		return s.tree.compactFilter(b)
	}
	if s.falseFilters == nil {
		s.falseFilters = map[*Block]*compactFilter{}
	}
	var missing []*Block
	for link := b; link.Height >= lieAt && s.falseFilters[link] == nil; link = link.Parent {
		missing = append(missing, link)
	}
	for _, link := range slices.Backward(missing) {
		data := s.tree.compactFilter(link).data
		if link.Height == lieAt {
			// Keep the coinbase, unless that would make the filter true.
			txs := link.Msg.Transactions
			data = buildFilter(&wire.MsgBlock{Header: link.Msg.Header, Transactions: txs[:min(1, len(txs)-1)]}, nil)
		}
		s.falseFilters[link] = newCompactFilter(data, s.compactFilter(link.Parent))
	}
	return s.falseFilters[b]
}

// filterStop returns the last block of a BIP157 request, or nil if the
// request goes unanswered.
func (s *Session) filterStop(kind wire.FilterType, stop chainhash.Hash) *Block {
	last := s.tree.Block(stop)
	switch {
	case !s.services.HasFlag(wire.SFNodeCF):
		s.offend(Core, "compact filter request to a peer without BIP157")
	case kind != wire.GCSFilterRegular:
		s.offend(Core, "request for unknown filter type %d", kind)
	case last == nil: // no breach: it may be a block that another peer announced
		s.closed = s.config.Imitates == Core
	case s.config.Syncing && s.config.Imitates == Btcd:
	case s.config.Faults.UnindexedFrom > 0 && last.Height >= s.config.Faults.UnindexedFrom:
	default:
		return last
	}
	return nil
}

func (s *Session) filterRange(kind wire.FilterType, start uint32, stop chainhash.Hash, limit int64) []*Block {
	last := s.filterStop(kind, stop)
	if last == nil {
		return nil
	}
	count := int64(last.Height) - int64(start) + 1
	if count < 1 || count > limit {
		s.offend(Core, "compact filter request for %d blocks, not 1 to %d", count, limit)
		return nil
	}
	blocks := make([]*Block, count)
	for i := count - 1; i >= 0; i-- {
		blocks[i] = last
		last = last.Parent
	}
	return blocks
}

func (s *Session) onGetCFilters(msg *wire.MsgGetCFilters) {
	for _, b := range s.filterRange(msg.FilterType, msg.StartHeight, msg.StopHash, wire.MaxGetCFiltersReqRange) {
		if s.dropsStale(b) || !s.keepsServing() {
			return
		}
		s.sendAfter(s.config.Faults.Trickle, wire.NewMsgCFilter(msg.FilterType, &b.Hash, s.compactFilter(b).data))
	}
}

func (s *Session) onGetCFHeaders(msg *wire.MsgGetCFHeaders) {
	blocks := s.filterRange(msg.FilterType, msg.StartHeight, msg.StopHash, wire.MaxCFHeadersPerMsg)
	if blocks == nil || s.dropsStale(blocks[len(blocks)-1]) {
		return
	}
	reply := &wire.MsgCFHeaders{FilterType: msg.FilterType, StopHash: msg.StopHash}
	if before := blocks[0].Parent; before != nil {
		reply.PrevFilterHeader = s.compactFilter(before).header
	}
	for _, b := range blocks {
		reply.FilterHashes = append(reply.FilterHashes, &s.compactFilter(b).hash)
	}
	s.send(reply)
}

func (s *Session) onGetCFCheckpt(msg *wire.MsgGetCFCheckpt) {
	last := s.filterStop(msg.FilterType, msg.StopHash)
	if last == nil {
		return
	}
	reply := &wire.MsgCFCheckpt{FilterType: msg.FilterType, StopHash: msg.StopHash}
	for height := int32(wire.CFCheckptInterval); height <= last.Height; height += wire.CFCheckptInterval {
		reply.FilterHeaders = append(reply.FilterHeaders, &s.compactFilter(s.tree.Ancestor(last, height)).header)
	}
	s.send(reply)
}
