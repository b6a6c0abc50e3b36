package bip157

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

// hashesWait is how long after the first peer's hashes the others' are waited for.
// One that is later answers for the rest of the job.
const hashesWait = time.Second

// A job is an assignment under way. Its range is what has yet to be reported.
type job struct {
	source.Assignment
	first       int32 // the height of slots[0]
	slots       []slot
	matcher     matcher
	fetcher     *blocks.Fetcher
	wholeBlocks int // among those to be reported
	startedAt   time.Time
	memo        *memo // nil unless its answers are kept

	asked           []*peers.Peer // for their hashes
	awaited         []*peers.Peer // whose hashes are still to come
	answered        []*peers.Peer // whose hashes have come; only ever appended to
	differing       []*peers.Peer // those whose filter headers are not the first one's
	firstAnsweredAt time.Time

	// These filter headers are those of the first peer that answered.
	headerBelowFirst chainhash.Hash
	headerBelowFrom  chainhash.Hash
}

// A slot is what peers have said of one block's filter.
type slot struct {
	blockHash chainhash.Hash
	versions  []*version // the first is that of the first peer that answered
	whole     bool       // the block is being fetched
	matched   bool
}

func (sl *slot) disputed() bool { return len(sl.versions) > 1 }

// A version is a filter hash and the peers that gave it.
type version struct {
	hash     chainhash.Hash
	givenBy  []*peers.Peer // may be shared with other versions
	declined []*peers.Peer // those that did not send the filter
	download source.Download
	checked  bool   // the filter has been matched against the target
	filter   []byte // kept only in a dispute
}

func (v *version) servedBy(p *peers.Peer, height int32) bool {
	return slices.Contains(v.givenBy, p) && p.HeightsNow().Contains(height) && !slices.Contains(v.declined, p)
}

// abandoned reports whether all the peers that gave v have been sent away.
func (v *version) abandoned() bool {
	return !slices.ContainsFunc(v.givenBy, func(p *peers.Peer) bool { return !p.SentAway() })
}

func (j *job) slot(height int32) *slot { return &j.slots[height-j.first] }

// last returns the height of the last slot.
func (j *job) last() int32 { return j.first + int32(len(j.slots)) - 1 }

func (j *job) sharesGroupWith(other *job) bool {
	return slices.ContainsFunc(j.Target.GroupIDs(), func(id int) bool { return slices.Contains(other.Target.GroupIDs(), id) })
}

func (j *job) fetchWhole(height int32) {
	sl := j.slot(height)
	if sl.whole {
		return
	}
	sl.whole = true
	j.wholeBlocks++
	j.fetcher.Want(height, j.Urgent)
}

// begun reports whether the peer whose answer is wanted has given its hashes.
func (j *job) begun() bool { return slices.Contains(j.answered, j.Peer) }

func (j *job) stopAwaiting(p *peers.Peer) {
	j.awaited = slices.DeleteFunc(j.awaited, func(other *peers.Peer) bool { return other == p })
}

// addHashes takes a peer's filter hashes, and returns the versions that are new.
func (j *job) addHashes(p *peers.Peer, msg *wire.MsgCFHeaders, now time.Time) []filterRequest {
	j.stopAwaiting(p)
	j.answered = append(j.answered, p)
	if len(j.answered) == 1 {
		j.firstAnsweredAt = now
		j.headerBelowFirst = msg.PrevFilterHeader
		j.headerBelowFrom = msg.PrevFilterHeader
		return j.addFirstHashes(p, msg.FilterHashes)
	}
	differs := msg.PrevFilterHeader != j.headerBelowFirst
	everyone := slices.Clip(j.answered)
	var added []filterRequest
	for i, hash := range msg.FilterHashes {
		height := j.first + int32(i)
		sl := &j.slots[i]
		if *hash != sl.versions[0].hash {
			differs = true
		}
		if !j.Contains(height) {
			continue
		}
		same := slices.IndexFunc(sl.versions, func(v *version) bool { return v.hash == *hash })
		switch {
		case same < 0:
			added = append(added, j.addDispute(p, height, *hash))
		case sl.disputed():
			v := sl.versions[same]
			v.givenBy = append(slices.Clip(v.givenBy), p)
		default:
			sl.versions[0].givenBy = everyone
		}
	}
	if differs {
		j.differing = append(j.differing, p)
	}
	return added
}

// addFirstHashes allocates once for all slots, as a long scan has a million.
func (j *job) addFirstHashes(p *peers.Peer, hashes []*chainhash.Hash) []filterRequest {
	givenBy := []*peers.Peer{p}
	versions := make([]version, len(hashes))
	pointers := make([]*version, len(hashes))
	added := make([]filterRequest, len(hashes))
	for i, hash := range hashes {
		versions[i] = version{hash: *hash, givenBy: givenBy}
		pointers[i] = &versions[i]
		j.slots[i].versions = pointers[i : i+1 : i+1]
		added[i] = filterRequest{job: j, height: j.first + int32(i), version: &versions[i]}
	}
	return added
}

func (j *job) addDispute(p *peers.Peer, height int32, hash chainhash.Hash) filterRequest {
	sl := j.slot(height)
	v := &version{hash: hash, givenBy: []*peers.Peer{p}}
	sl.versions = append(sl.versions, v)
	if first := sl.versions[0]; first.filter == nil {
		first.checked = false // it is needed again, as evidence
	}
	j.fetchWhole(height)
	return filterRequest{job: j, height: height, version: v}
}

// match tests a filter whose hash is that of v.
func (j *job) match(height int32, v *version, filter []byte) error {
	sl := j.slot(height)
	matched, err := j.matcher.MatchAny(sl.filterKey(), filter)
	if err != nil {
		return err
	}
	v.checked = true
	if sl.disputed() {
		v.filter = filter
	}
	if matched {
		sl.matched = true
		j.fetchWhole(height)
	}
	return nil
}

// filterKey returns the key with which the block's filter hashes scripts (BIP158).
func (sl *slot) filterKey() [16]byte { return [16]byte(sl.blockHash[:16]) }

// canGoOn reports whether a peer is left to bring what the job's next block needs.
func (j *job) canGoOn(set *peers.Set) bool {
	if j.Len() == 0 {
		return false
	}
	if !j.begun() {
		worthWaiting := j.Sole || j.Peer.State().GetsWork()
		return slices.Contains(j.awaited, j.Peer) && worthWaiting
	}
	sl := j.slot(j.From)
	v := sl.versions[0]
	switch {
	case sl.disputed() && slices.ContainsFunc(sl.versions, (*version).abandoned):
		return false // a new job is spared the disputes
	case sl.whole || v.checked:
		return set.AnyServes(j.From)
	}
	return v.download.InFlight() || set.Any(func(p *peers.Peer) bool { return v.servedBy(p, j.From) })
}

// giveUp leaves nothing to report.
func (j *job) giveUp() {
	for height := j.From; height <= j.To; height++ {
		if j.slot(height).whole {
			j.fetcher.Forget(height)
		}
	}
	j.To = j.From - 1
}

// takeResult returns the blocks that are searched, up to the first that came whole.
func (j *job) takeResult(env source.Env) (source.Result, bool) {
	var result source.Result
	waitsForHashes := len(j.awaited) > 0 && env.Peers.Now().Sub(j.firstAnsweredAt) < hashesWait
	if !j.begun() || waitsForHashes {
		return result, false
	}
	from := j.From
	headerBefore := j.headerBelowFrom
	var headers []chainhash.Hash
	for j.Len() > 0 && result.Tree == nil && !j.slot(j.From).awaitsFilter(j.From) {
		sl := j.slot(j.From)
		if sl.whole {
			block := j.fetcher.Take(j.From)
			if block == nil {
				break
			}
			result = block.Result(j.From)
			j.wholeBlocks--
		}
		j.judge(env, sl, result.Block)
		j.headerBelowFrom = blockchain.HashMerkleBranches(&sl.versions[0].hash, &j.headerBelowFrom)
		headers = append(headers, j.headerBelowFrom)
		sl.releaseFilters()
		j.From++
	}
	if len(headers) == 0 {
		return result, false
	}
	chain := coverage.NewFilterChain(from, headerBefore, headers)
	for _, p := range j.differing {
		chain.Differing = append(chain.Differing, p.Identity)
	}
	slices.Sort(chain.Differing)
	result.Target = j.Target
	result.Searched = chain.Range()
	result.FilterChain = &chain
	for _, p := range j.answered {
		if !p.BannedFor().Has(coverage.Filter) {
			result.Answers = append(result.Answers, coverage.Answer{Peer: p.Identity, Method: coverage.Filter})
		}
	}
	return result, true
}

func (sl *slot) releaseFilters() {
	for _, v := range sl.versions {
		v.filter = nil
	}
}

// awaitsFilter reports whether a version of the filter must come first. Where the
// block comes whole the filters are only evidence, so no peer can hold it up.
func (sl *slot) awaitsFilter(height int32) bool {
	for _, v := range sl.versions {
		if v.checked {
			continue
		}
		willSend := func(p *peers.Peer) bool { return v.servedBy(p, height) && p.State().GetsWork() }
		if !sl.whole || slices.ContainsFunc(v.givenBy, willSend) {
			return true
		}
	}
	return false
}
