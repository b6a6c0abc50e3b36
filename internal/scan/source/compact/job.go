package compact

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

// hashGrace is how long after the first peer's hashes the others' are waited for.
// One that is later is heard by another job, or by its filter header.
const hashGrace = time.Second

// A job is an assignment under way. Its range is what has yet to be reported.
type job struct {
	source.Assignment
	first   int32 // the height of slots[0]
	slots   []slot
	matcher matcher
	blocks  *blocks.Fetcher
	called  int // whole blocks among those to be reported

	asked          []*roster.Peer // for their hashes
	heard, unheard []*roster.Peer // by whether those have come
	firstHeard     time.Time

	// The filter header below the range, by the first peer heard.
	header chainhash.Hash
}

// A slot is what peers have said of one block's filter.
type slot struct {
	hash     chainhash.Hash
	versions []*version // more than one is a dispute
	whole    bool       // the block is called for
	matched  bool
}

// A version is a filter hash and the peers that stand behind it.
type version struct {
	source.Request
	hash     chainhash.Hash
	vouchers []*roster.Peer
	declined []*roster.Peer
	checked  bool
	filter   []byte // kept only in a dispute
}

func (v *version) servedBy(p *roster.Peer, height int32) bool {
	return slices.Contains(v.vouchers, p) && p.Span().Holds(height) && !slices.Contains(v.declined, p)
}

// forsaken reports whether all the peers behind v have been sent away.
func (v *version) forsaken() bool {
	return !slices.ContainsFunc(v.vouchers, func(p *roster.Peer) bool { return !p.Shunned() })
}

func (sl *slot) versionOf(p *roster.Peer) *version {
	for _, v := range sl.versions {
		if slices.Contains(v.vouchers, p) {
			return v
		}
	}
	return nil
}

func (j *job) slot(height int32) *slot { return &j.slots[height-j.first] }

func (j *job) stop() chainhash.Hash { return j.slots[len(j.slots)-1].hash }

func (j *job) callWhole(height int32) {
	if sl := j.slot(height); !sl.whole {
		sl.whole, j.called = true, j.called+1
		j.blocks.Want(height, j.Urgent)
	}
}

// begun reports whether the peer whose word is wanted has given its hashes.
func (j *job) begun() bool { return slices.Contains(j.heard, j.Peer) }

// excuse stops waiting for a peer's hashes.
func (j *job) excuse(p *roster.Peer) {
	j.unheard = slices.DeleteFunc(j.unheard, func(other *roster.Peer) bool { return other == p })
}

// hear takes a peer's filter hashes, and returns the versions that are new.
func (j *job) hear(p *roster.Peer, msg *wire.MsgCFHeaders, now time.Time) (fresh []filterAsk) {
	j.excuse(p)
	alone := []*roster.Peer{p}
	if j.heard = append(j.heard, p); len(j.heard) == 1 {
		j.header, j.firstHeard = msg.PrevFilterHeader, now
	}
	everyone, versions := slices.Clip(slices.Clone(j.heard)), []version(nil)
	for i, hash := range msg.FilterHashes {
		sl, height := &j.slots[i], j.first+int32(i)
		if at := slices.IndexFunc(sl.versions, func(v *version) bool { return v.hash == *hash }); at >= 0 {
			if v := sl.versions[at]; len(sl.versions) == 1 {
				v.vouchers = everyone
			} else {
				v.vouchers = slices.Concat(v.vouchers, alone)
			}
			continue
		}
		if len(versions) == 0 {
			versions = make([]version, len(j.slots)-i)
		}
		v := &versions[0]
		versions, *v = versions[1:], version{hash: *hash, vouchers: alone}
		if sl.versions = append(sl.versions, v); len(sl.versions) > 1 {
			j.callWhole(height)
			sl.versions[0].checked = sl.versions[0].filter != nil // it is needed again, as evidence
		}
		fresh = append(fresh, filterAsk{j, height, v})
	}
	return fresh
}

// lacks reports whether a version of a block's filter is to be fetched now.
func (j *job) lacks(height int32, v *version) bool {
	return !v.checked && (len(j.slot(height).versions) == 1 || height < j.From+disputesAhead)
}

// check matches a filter whose hash is that of v.
func (j *job) check(height int32, v *version, filter []byte) error {
	sl := j.slot(height)
	matched, err := j.matcher.MatchAny([16]byte(sl.hash[:16]), filter)
	if err != nil {
		return err
	}
	if v.checked = true; len(sl.versions) > 1 {
		v.filter = filter
	}
	if matched {
		sl.matched = true
		j.callWhole(height)
	}
	return nil
}

// outpaced reports whether a peer that has come since would do much better than
// the one that is asked for v.
func (j *job) outpaced(v *version, peers *roster.Roster) bool {
	return !v.Open() && v.Due(peers) && peers.Any(func(p *roster.Peer) bool {
		return able(p, j.Range) && p.Reliable() && !slices.Contains(j.asked, p) && v.Better(p)
	})
}

// able reports whether p can be asked for the filters of heights.
func able(p *roster.Peer, heights coverage.Range) bool {
	span := p.Span()
	return p.Methods().Has(coverage.Filter) && span.Holds(heights.From) && span.Holds(heights.To) && !p.Overdue()
}

// abandonIfStuck gives the job up if no peer is left to bring its next block, or a
// new job would go quicker.
func (j *job) abandonIfStuck(peers *roster.Roster) bool {
	if j.Len() > 0 {
		sl := j.slot(j.From)
		switch {
		case !j.begun():
			if slices.Contains(j.unheard, j.Peer) && (j.Sole || !j.Peer.Overdue()) {
				return false
			}
		case len(sl.versions) > 1 && slices.ContainsFunc(sl.versions, (*version).forsaken): // a new job is spared its disputes
		case sl.whole || sl.versions[0].checked:
			if peers.Any(func(p *roster.Peer) bool { return p.Span().Holds(j.From) }) {
				return false
			}
		case j.outpaced(sl.versions[0], peers):
		case !sl.versions[0].Open() || peers.Any(func(p *roster.Peer) bool { return sl.versions[0].servedBy(p, j.From) }):
			return false
		}
	}
	for ; j.Len() > 0; j.To-- {
		if j.slot(j.To).whole {
			j.blocks.Forget(j.To)
		}
	}
	return true
}

// report returns the blocks that are searched, up to the first that came whole.
func (j *job) report(env source.Env) (f source.Finding, ok bool) {
	if !j.begun() || len(j.unheard) > 0 && env.Peers.Now().Sub(j.firstHeard) < hashGrace {
		return f, false
	}
	j.unheard = nil
	from, before := j.From, j.header
	var headers []chainhash.Hash
	for ; j.Len() > 0 && f.Tree == nil; j.From++ {
		sl := j.slot(j.From)
		if sl.awaitsFilter(j.From) {
			break
		}
		if sl.whole {
			block := j.blocks.Take(j.From)
			if block == nil {
				break
			}
			f, j.called = block.Finding(j.From), j.called-1
		}
		j.review(env, sl, f.Block)
		j.header = blockchain.HashMerkleBranches(&sl.versions[0].hash, &j.header)
		headers, sl.versions = append(headers, j.header), nil
	}
	if len(headers) == 0 {
		return f, false
	}
	f.Target, f.Searched, f.Seal = j.Target, coverage.Range{From: from, To: j.From - 1}, new(coverage.NewSeal(from, before, headers))
	for _, p := range j.heard {
		if !p.Distrusted(coverage.Filter) {
			f.Words = append(f.Words, coverage.Word{Peer: p.Addr, Method: coverage.Filter})
		}
	}
	return f, true
}

// awaitsFilter reports whether a version of the filter must come first. Where the
// block comes whole the filters are only evidence, so no peer can hold it up.
func (sl *slot) awaitsFilter(height int32) bool {
	return slices.ContainsFunc(sl.versions, func(v *version) bool {
		return !v.checked && (!sl.whole || slices.ContainsFunc(v.vouchers, func(p *roster.Peer) bool { return v.servedBy(p, height) && !p.Overdue() }))
	})
}
