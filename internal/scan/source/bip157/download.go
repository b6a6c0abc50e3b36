package bip157

import (
	"cmp"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
)

const (
	// filtersPerRequest is small enough to share out, and to let whole blocks through
	// in between.
	filtersPerRequest = 250
	maxInFlight       = 8 * filtersPerRequest

	// disputesAhead is how many blocks ahead disputed filters are fetched, since they
	// are held until their block comes.
	disputesAhead = 16

	// urgentHeadStart is how long peers get no other filters to send while a new block
	// is searched, since its hashes, its filter and the block itself each queue behind those.
	urgentHeadStart = 3 * time.Second

	// leastGain is how much sooner a second peer must bring a filter to be asked as well.
	leastGain = 250 * time.Millisecond
)

// A filterRequest is for one version of a block's filter.
type filterRequest struct {
	job     *job
	height  int32
	version *version
}

func (r filterRequest) stillWanted() bool { return r.job.Contains(r.height) && !r.version.checked }

// A downloader shares the filters out among peers. Each peer is kept supplied with
// about a second of work at its own speed, the lowest filters first. As the end comes
// near the pieces get smaller, and idle peers repeat what slow ones still have.
type downloader struct {
	peers    *peers.Set
	requests peers.Pending[filterRequest]
}

// A worker is a peer with room for more requests.
type worker struct {
	*peers.Peer
	speed peers.Speed
	room  int
}

// A round is one sharing out.
type round struct {
	*downloader
	now     time.Time
	workers []*worker // the quickest first

	// repeatSlow is set once nothing new is left to ask for. Until then a request is
	// repeated only if it is late.
	repeatSlow bool
}

func (d *downloader) request(jobs []*job) {
	if len(jobs) == 0 {
		return
	}
	r := round{downloader: d, now: d.peers.Now()}
	for _, j := range jobs {
		r.requestDisputed(j)
	}
	if urgent := jobs[0]; urgent.Urgent {
		r.workers = d.workersFor(jobs[:1], urgent.Len())
		r.requestUndisputed(urgent)
		if r.now.Sub(urgent.startedAt) < urgentHeadStart {
			jobs = jobs[:1]
		}
	}
	r.workers = d.workersFor(jobs, 0)
	for _, j := range jobs {
		r.requestUndisputed(j)
	}
	if len(d.peers.All()) == 1 {
		return
	}
	r.repeatSlow = true
	for _, j := range jobs {
		r.requestUndisputed(j)
	}
}

// workersFor returns the peers that have given hashes, and have enough room to be
// worth a message. Each has at least leastRoom, however busy it is.
func (d *downloader) workersFor(jobs []*job, leastRoom int) []*worker {
	var all []*worker
	totalRate := 0.0
	for _, p := range d.peers.All() {
		if slices.ContainsFunc(jobs, func(j *job) bool { return slices.Contains(j.answered, p) }) {
			w := &worker{Peer: p, speed: p.Speed()}
			all = append(all, w)
			totalRate += w.speed.Rate()
		}
	}
	horizon := peers.WorkAhead
	if totalRate > 0 && len(all) > 1 {
		timeLeft := time.Duration(float64(blocksLeft(jobs)) / totalRate * float64(time.Second))
		horizon = min(horizon, timeLeft)
	}
	depthIfUnmeasured := peers.TrialAnswers
	if len(d.peers.All()) == 1 {
		depthIfUnmeasured = filtersPerRequest
	}

	var workers []*worker
	for _, w := range all {
		depth := min(w.speed.Depth(horizon, depthIfUnmeasured), maxInFlight)
		w.room = max(depth-d.requests.Len(w.Peer), leastRoom)
		if leastRoom > 0 || w.room >= max(min(filtersPerRequest, depth/4), 1) {
			workers = append(workers, w)
		}
	}
	slices.SortStableFunc(workers, func(a, b *worker) int { return cmp.Compare(a.speed.PerAnswer, b.speed.PerAnswer) })
	return workers
}

// requestDisputed asks for each version of the nearest disputed filters, whatever room
// their peers have.
func (r *round) requestDisputed(j *job) {
	if !j.begun() || j.wholeBlocks == 0 {
		return
	}
	near := j.First(disputesAhead)
	for height := near.From; height <= near.To; height++ {
		if !j.slot(height).disputed() {
			continue
		}
		for _, v := range j.slot(height).versions {
			p := r.peers.Soonest(func(p *peers.Peer) bool { return v.servedBy(p, height) })
			if p != nil && r.shouldAsk(p, v) {
				r.track(p, filterRequest{job: j, height: height, version: v})
				r.send(p, j, height, height)
			}
		}
	}
}

func (r *round) requestUndisputed(j *job) {
	if !j.begun() {
		return
	}
	for height := j.From; height <= j.To && len(r.workers) > 0; height++ {
		v := j.slot(height).versions[0]
		if v.checked || r.isOnTime(v) {
			continue
		}
		i := slices.IndexFunc(r.workers, func(w *worker) bool { return r.canTake(w, j, height) })
		if i < 0 {
			continue
		}
		w := r.workers[i]
		height = r.requestRun(w, j, height)
		if w.room == 0 {
			r.workers = slices.Delete(r.workers, i, i+1)
		}
	}
}

// requestRun asks w for as many filters in a row as it can take, and returns the last.
func (r *round) requestRun(w *worker, j *job, from int32) int32 {
	to := from - 1
	most := from + int32(min(w.room, filtersPerRequest)) - 1
	for to < min(most, j.To) && (to < from || r.canTake(w, j, to+1)) {
		to++
		r.track(w.Peer, filterRequest{job: j, height: to, version: j.slot(to).versions[0]})
		w.room--
	}
	r.send(w.Peer, j, from, to)
	return to
}

func (r *round) canTake(w *worker, j *job, height int32) bool {
	sl := j.slot(height)
	return !sl.disputed() && r.shouldAsk(w.Peer, sl.versions[0]) && sl.versions[0].servedBy(w.Peer, height)
}

// expectedWait guesses how long a filter in flight will take yet. One that is late is
// taken to need as long again.
func (r *round) expectedWait(d *source.Download) time.Duration {
	wait := d.DueAt.Sub(r.now)
	if wait > 0 && !r.repeatSlow {
		return 0
	}
	return wait.Abs()
}

// isOnTime reports whether a filter is in flight, and no peer could gain enough on that.
func (r *round) isOnTime(v *version) bool {
	return v.download.InFlight() && r.expectedWait(&v.download) <= leastGain
}

// shouldAsk reports whether a filter is needed, and p is worth asking for it.
func (r *round) shouldAsk(p *peers.Peer, v *version) bool {
	if v.checked || !v.download.InFlight() {
		return !v.checked
	}
	if v.download.From == p {
		return false
	}
	needs := p.RoundTrip + p.Backlog(1)
	return r.expectedWait(&v.download) > 2*needs+leastGain
}

func (r *round) track(p *peers.Peer, request filterRequest) {
	request.version.download = source.Download{From: p, AskedAt: r.now, DueAt: r.now.Add(p.RoundTrip + r.timeFor(p))}
	r.requests.Add(p, request.job.slot(request.height).blockHash, request)
}

// timeFor returns how long p needs for one more filter. Unlike [peers.Peer.Backlog] it
// is hopeful of a peer that is not measured, so that a slow one is soon late.
func (*round) timeFor(p *peers.Peer) time.Duration {
	return time.Duration(p.InFlight()+1) * p.Speed().PerAnswer
}

func (*round) send(p *peers.Peer, j *job, from, to int32) {
	stop := j.slot(to).blockHash
	p.Send(wire.NewMsgGetCFilters(wire.GCSFilterRegular, uint32(from), &stop))
}
