package roster

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/chain"
)

const (
	// A peer may owe an answer this long before others get its work, and
	// stallFactor times as long before it is dropped.
	patience    = 6 * time.Second
	stallFactor = 3.5

	// A peer that is yet to connect is waited for this long.
	connectGrace   = 10 * time.Second
	discoveryGrace = 30 * time.Second
	returnGrace    = 3 * time.Second // after it refused or hung up

	// Behind a proxy, which is most likely Tor, everything takes longer.
	proxyPatience = 20 * time.Second
	proxyGrace    = 70 * time.Second

	// A peer that has slowed down under a backlog of this length gets a new
	// connection: requests cannot be taken back, and nothing could pass them.
	maxBacklog = time.Minute

	maxRecords = 1024
)

// A Roster is the peers of one scan.
type Roster struct {
	Notices Notices
	Named   []string // the peers that the user named; none if they are discovered
	Audited bool     // merkle blocks are being checked against compact filters
	Wanted  int      // witnesses for each block

	chain           *chain.Chain
	patience, grace time.Duration
	now, started    time.Time
	nonce           uint64

	peers       []*Peer // in order of arrival
	records     map[string]*record
	faults      []Fault
	convictions []Conviction
}

// New returns a roster without peers.
func New(c *chain.Chain, named []string, proxied bool, now time.Time) *Roster {
	r := &Roster{Named: named, chain: c, patience: patience, grace: connectGrace, now: now, started: now, records: make(map[string]*record)}
	if len(named) == 0 {
		r.grace = discoveryGrace
	}
	if proxied {
		r.patience, r.grace = proxyPatience, proxyGrace
	}
	return r
}

// Now returns the time last given to [Roster.SetClock].
func (r *Roster) Now() time.Time { return r.now }

// Patience returns how long a peer may take to answer.
func (r *Roster) Patience() time.Duration { return r.patience }

// maxStepGap is the longest silence of our own that peers are held to account for.
const maxStepGap = 2 * time.Second

// SetClock moves the time. After a jump (the machine slept, a write was slow, the
// clock was set) deadlines start afresh, and it returns the jump's length.
func (r *Roster) SetClock(now time.Time) (jump time.Duration) {
	// The monotonic clock stands still while the machine sleeps.
	gap := max(now.Sub(r.now).Abs(), now.Round(0).Sub(r.now.Round(0)).Abs())
	if r.now = now; gap <= maxStepGap {
		return 0
	}
	for _, p := range r.peers {
		p.restart()
	}
	return gap
}

// AwaitAfresh gives peers that are away as long to connect as at the start.
func (r *Roster) AwaitAfresh() {
	r.started = r.now
	for _, rec := range r.records {
		rec.awaitedUntil = time.Time{}
	}
}

// Peers returns the connected peers in order of arrival. Do not change the list.
func (r *Roster) Peers() []*Peer { return r.peers }

// Any reports whether a connected peer passes the test.
func (r *Roster) Any(test func(*Peer) bool) bool { return slices.ContainsFunc(r.peers, test) }

// Peer returns a connected peer that is to stay, or nil.
func (r *Roster) Peer(id ID) *Peer {
	for _, p := range r.peers {
		if p.ID == id && !p.Leaving() {
			return p
		}
	}
	return nil
}

// Soonest returns the peer likely to be first with n more answers, among those
// that pass the test, or nil.
func (r *Roster) Soonest(n int, test func(*Peer) bool) (best *Peer) {
	for _, p := range r.peers {
		if test(p) && (best == nil || p.Backlog(n) < best.Backlog(n)) {
			best = p
		}
	}
	return best
}

func (r *Roster) record(addr string) *record {
	rec := r.records[addr]
	if rec == nil {
		if len(r.records) >= maxRecords && len(r.Named) == 0 {
			maps.DeleteFunc(r.records, func(addr string, _ *record) bool { return !r.connected(addr) })
		}
		rec = new(record)
		r.records[addr] = rec
	}
	return rec
}

func (r *Roster) connected(addr string) bool {
	return r.Any(func(p *Peer) bool { return p.Addr == addr })
}

// Connect adds a peer that has finished its handshake.
func (r *Roster) Connect(info Info) *Peer {
	p := &Peer{Info: info, Pace: Pace{now: &r.now, roundTrip: info.RoundTrip}, roster: r, record: r.record(info.Addr), since: r.now}
	if per := p.record.perAnswer; per > 0 { // or it would get the same backlog again
		p.busy, p.samples = per*Trial, Trial
	}
	if p.record.banned() { // while it was away
		p.verdict = &verdict{pause: banPause}
	}
	r.peers = append(r.peers, p)
	return p
}

// Failed notes an attempt to reach a peer that came to nothing.
func (r *Roster) Failed(addr string, cause error) {
	rec := r.record(addr)
	if rec.awaitedUntil.IsZero() {
		rec.awaitedUntil = r.now.Add(returnGrace)
	}
	if !rec.banned() {
		rec.problem = cause.Error()
	}
}

// Disconnect removes a peer whose connection has ended. byBIP37 tells whether it
// owed an answer that depends on our filter.
func (r *Roster) Disconnect(p *Peer, cause error, byBIP37 bool) {
	rec := p.record
	switch settled := p.Stage == Ready && p.owed == 0 && !byBIP37; {
	case p.answers >= provingCount || settled && p.answers > 0:
		rec.forgive()
	case !settled || !p.miss.last.IsZero() || p.inquiredLately():
		p.fail(1)
	}
	rec.problem = fmt.Sprint(cause)
	if p.IsCore() && (p.owed > 0 || byBIP37) {
		rec.problem += " (Bitcoin Core hangs up on requests for blocks once it reaches its -maxuploadtarget)"
		if byBIP37 && p.answers == 0 {
			rec.refusals++
		}
	}
	p.verdict = new(verdict)
	r.remove(p)
}

func (r *Roster) remove(p *Peer) {
	r.peers = slices.DeleteFunc(slices.Clone(r.peers), func(other *Peer) bool { return other == p })
	p.record.awaitedUntil = r.now.Add(max(returnGrace, r.patience/2))
	if p.owed > 0 || !p.miss.last.IsZero() {
		p.record.cutShortAt = p.answers + 1
	}
}

// CheckDeadlines marks the peers that have been silent for too long.
func (r *Roster) CheckDeadlines() {
	for _, p := range r.peers {
		switch silence := p.Silence(); {
		case silence.Seconds() > stallFactor*r.patience.Seconds():
			p.Stalled(fmt.Sprintf("it stalled: it has stopped answering for %v", silence.Round(time.Second)))
		case silence < SilenceFence && p.owed > 4*Trial && p.samples >= Trial && p.busy/time.Duration(p.samples)*time.Duration(p.owed) > maxBacklog &&
			p.PerAnswer() > 2*p.record.perAnswer: // or the backlog was given knowing its pace, and would be again
			p.record.perAnswer = p.PerAnswer()
			p.Redial()
		}
	}
}

// A Drop ends a connection, and leaves the address alone for Pause.
type Drop struct {
	Peer  ID
	Pause time.Duration
	Ban   bool
}

// TakeLeaving removes and returns one peer that is to be dropped, or nil.
func (r *Roster) TakeLeaving() (*Peer, Drop) {
	i := slices.IndexFunc(r.peers, (*Peer).Leaving)
	if i < 0 {
		return nil, Drop{}
	}
	p := r.peers[i]
	r.remove(p)
	if v := p.verdict; v.reason != "" {
		p.record.problem, p.record.awaitedUntil = v.reason, r.now
		r.Notices.Add(fmt.Sprintf("dropped peer %s: %s", p.Addr, v.reason))
	}
	return p, Drop{p.ID, p.verdict.pause, p.record.banned()}
}

// Stranger stands for a peer that discovery has yet to find.
const Stranger = "a peer yet to be found"

// Awaited returns the addresses of peers that are not connected but may soon be.
// A stranger is waited for less long if it is not needed as a witness.
func (r *Roster) Awaited(asWitness bool) (addrs []string) {
	if waited := r.now.Sub(r.started); len(r.Named) == 0 && (waited < r.grace/3 || waited < r.grace && asWitness) {
		return []string{Stranger}
	}
	for _, addr := range r.Named {
		rec := r.record(addr)
		until := rec.awaitedUntil
		if until.IsZero() {
			until = r.started.Add(r.grace)
		}
		if r.now.Before(until) && rec.failures < maxFailures && !rec.banned() && !r.connected(addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// Banned reports whether an address has been dropped for good.
func (r *Roster) Banned(addr string) bool { return r.record(addr).banned() }

// LostOne reports whether a named peer has stalled or kept hanging up, and has not
// proved itself since.
func (r *Roster) LostOne() bool {
	return slices.ContainsFunc(r.Named, func(addr string) bool {
		return r.record(addr).failures >= stallFailures && !r.Any(func(p *Peer) bool { return p.Addr == addr && p.Steady() })
	})
}

// Problems says what went wrong with the addresses that have no ready peer.
func (r *Roster) Problems() (problems []Fault) {
	for _, addr := range slices.Sorted(maps.Keys(r.records)) {
		if problem := r.records[addr].problem; problem != "" && !r.Any(func(p *Peer) bool { return p.Addr == addr && p.IsReady() }) {
			problems = append(problems, Fault{addr, problem})
		}
	}
	return problems
}
