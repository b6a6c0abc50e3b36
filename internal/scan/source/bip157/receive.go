package bip157

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
)

func (s *Source) onHashes(p *peers.Peer, msg *wire.MsgCFHeaders) (used bool) {
	sameLength := func(j *job) bool { return len(j.slots) == len(msg.FilterHashes) }
	j, ok := s.hashRequests.Complete(p, msg.StopHash, sameLength)
	if !ok {
		return false
	}
	if j.Len() == 0 {
		return true
	}
	s.check.noteHeader(p, coverage.FilterHeader{Height: j.first - 1, Hash: msg.PrevFilterHeader})
	if j.memo != nil {
		j.memo.hashes[p] = msg
	}
	s.addHashes(j, p, msg)
	return true
}

// addHashes gives them to the job, with the filters that need no download.
func (s *Source) addHashes(j *job, p *peers.Peer, msg *wire.MsgCFHeaders) {
	for _, wanted := range j.addHashes(p, msg, s.env.Peers.Now()) {
		filter := s.memos.filter(wanted.height, wanted.version.hash)
		if filter == nil {
			filter = s.cache.find(wanted.height, wanted.version.hash)
		}
		if filter != nil {
			// A malformed one is then downloaded, and its peer is banned.
			_ = j.match(wanted.height, wanted.version, filter)
		}
	}
}

func (s *Source) onFilter(p *peers.Peer, msg *wire.MsgCFilter) (used bool) {
	r, ok := s.downloads.requests.Complete(p, msg.BlockHash, nil)
	if !ok {
		return false
	}
	s.env.Stats.CompactFilters++
	r.version.download.NoteWithdrawn(p)
	if !r.stillWanted() {
		return true
	}
	if chainhash.DoubleHashH(msg.Data) != r.version.hash {
		p.Ban(fmt.Sprintf("its filter for block %d (%s) does not match its own filter header", r.height, msg.BlockHash))
		return true
	}
	if err := r.job.match(r.height, r.version, msg.Data); err != nil {
		p.Ban(fmt.Sprintf("its filter for block %d (%s) is malformed: %v", r.height, msg.BlockHash, err))
		return true
	}
	if !r.job.slot(r.height).disputed() {
		blockOnItsWay := slices.ContainsFunc(s.jobs, func(j *job) bool { return j.wholeBlocks > 0 })
		s.cache.add(r.height, msg.Data, blockOnItsWay && r.job.MayRepeat == nil)
		s.memos.addFilter(r.height, msg.Data)
	}
	return true
}

// HandlePong implements [source.Source].
func (s *Source) HandlePong(p *peers.Peer) {
	for _, j := range s.hashRequests.CancelSkipped(p) {
		j.stopAwaiting(p)
		if j.Len() > 0 && j.Peer == p {
			p.NoteSkipped(j.From, servesNoFilters(j.To))
		} else if j.last() == p.CommonHeight() { // it has shown a tip that it may not be on
			p.NoteRefused()
		}
	}
	for _, r := range s.downloads.requests.CancelSkipped(p) {
		r.version.download.NoteWithdrawn(p)
		if !r.stillWanted() {
			continue
		}
		if r.job.slot(r.height).disputed() { // the block will do without it
			r.version.declined = append(r.version.declined, p)
		} else {
			p.NoteSkipped(r.height, source.SkippedBlock(r.height))
		}
	}
	s.fetcher.HandlePong(p)
}

// servesNoFilters is the complaint against a peer that skips a request for filter hashes.
func servesNoFilters(height int32) string {
	return fmt.Sprintf("it has stopped answering: it offers compact filters but serves none up to block %d, "+
		"as Bitcoin Core does while it builds its -blockfilterindex (getindexinfo shows how far that is)", height)
}
