package compact

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
)

const (
	// filterChunk is the most filters that one request asks for. It is small
	// enough to share out, and to let whole blocks through in between.
	filterChunk = 250
	maxOwed     = 8 * filterChunk

	// Disputed filters are held until their block comes, so only the nearest are fetched.
	disputesAhead = 16
)

// A filterAsk is a request for one version of a block's filter.
type filterAsk struct {
	job     *job
	height  int32
	version *version
}

func (s *Source) onHashes(p *roster.Peer, msg *wire.MsgCFHeaders) bool {
	j, ok := s.hashesOwed.PayIf(p, msg.StopHash, func(j *job) bool { return len(j.slots) == len(msg.FilterHashes) })
	if !ok || j.Len() == 0 || !slices.Contains(j.unheard, p) {
		return ok
	}
	for _, a := range j.hear(p, msg, s.Peers.Now()) {
		if filter := s.filters.find(a.height, a.version.hash); filter != nil {
			_ = j.check(a.height, a.version, filter) // a malformed one is fetched, and then blames its peer
		}
	}
	return true
}

// roomFor returns how many more filters p may owe, and whether those are worth a request.
func (s *Source) roomFor(j *job, p *roster.Peer) (room int, enough bool) {
	trial := filterChunk
	if len(j.heard) > 1 {
		trial = roster.Trial
	}
	most := min(p.DepthFor(source.WorkAhead, trial), maxOwed)
	room = most - s.filtersOwed.Len(p)
	return room, j.Urgent || room >= min(filterChunk, most/4)
}

// requestFilters asks for a job's filters in runs, and reports whether later jobs
// may have their turn.
func (s *Source) requestFilters(j *job) bool {
	// Most steps find the peers busy and no dispute, and are spared the walk.
	if j.called == 0 && !slices.ContainsFunc(j.heard, func(p *roster.Peer) bool { _, enough := s.roomFor(j, p); return enough }) {
		return true
	}
	for height := j.From; height <= j.To; height++ {
		for _, v := range j.slot(height).versions {
			if !j.lacks(height, v) || !v.Due(s.Peers) {
				continue
			}
			p := s.Peers.Soonest(filterChunk, func(p *roster.Peer) bool { return v.servedBy(p, height) })
			if p == nil || !v.Better(p) {
				continue
			}
			room, enough := s.roomFor(j, p)
			if !enough && len(j.slot(height).versions) == 1 {
				return false
			}
			s.askRun(j, p, height, min(max(room, 1), filterChunk))
		}
	}
	return true
}

// askRun asks p for up to n filters from height on.
func (s *Source) askRun(j *job, p *roster.Peer, from int32, n int) {
	to := from - 1
	for ; to < j.To && int(to-from) < n-1; to++ {
		sl := j.slot(to + 1)
		v := sl.versionOf(p)
		if v == nil || !j.lacks(to+1, v) || !v.servedBy(p, to+1) || !v.Due(s.Peers) || !v.Better(p) {
			break
		}
		v.Ask(p, s.Peers.Now())
		s.filtersOwed.Add(p, sl.hash, filterAsk{j, to + 1, v})
	}
	if to >= from {
		p.Send(wire.NewMsgGetCFilters(wire.GCSFilterRegular, uint32(from), new(j.slot(to).hash)))
	}
}

func (s *Source) onFilter(p *roster.Peer, msg *wire.MsgCFilter) bool {
	a, ok := s.filtersOwed.Pay(p, msg.BlockHash)
	if !ok {
		return false
	}
	s.Stats.CompactFilters++
	j, v := a.job, a.version
	if v.Withdraw(p); !j.Holds(a.height) || v.checked {
		return true
	}
	if chainhash.DoubleHashH(msg.Data) != v.hash {
		p.Convict(fmt.Sprintf("its filter for block %d (%s) does not match its own filter header", a.height, msg.BlockHash))
	} else if err := j.check(a.height, v, msg.Data); err != nil {
		p.Convict(fmt.Sprintf("its filter for block %d (%s) is malformed: %v", a.height, msg.BlockHash, err))
	} else if len(j.slot(a.height).versions) == 1 {
		s.filters.add(a.height, msg.Data, slices.ContainsFunc(s.jobs, func(j *job) bool { return j.called > 0 }))
	}
	return true
}

// unindexed is the complaint against a peer that passes over a request for filters.
func unindexed(height int32) string {
	return fmt.Sprintf("it has stopped answering: it offers compact filters but serves none up to block %d, "+
		"as Bitcoin Core does while it builds its -blockfilterindex (getindexinfo shows how far that is)", height)
}

func (s *Source) onPong(p *roster.Peer, nonce uint64) bool {
	jobs, ok := s.hashesOwed.Pong(p, nonce)
	for _, j := range jobs {
		if j.excuse(p); j.Len() > 0 && j.Peer == p {
			p.Missed(j.From, unindexed(j.To))
		}
	}
	asks, found := s.filtersOwed.Pong(p, nonce)
	for _, a := range asks {
		a.version.Withdraw(p)
		switch {
		case !a.job.Holds(a.height) || a.version.checked:
		case len(a.job.slot(a.height).versions) > 1: // the block will do without it
			a.version.declined = append(a.version.declined, p)
		default:
			p.Missed(a.height, source.Unserved(a.height))
		}
	}
	return ok || found
}
