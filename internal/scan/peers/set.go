package peers

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/chain"
)

const (
	// answerTimeout is how long a peer may be silent before it is [Overdue].
	answerTimeout = 6 * time.Second

	// A peer that is yet to connect is waited for this long.
	namedWait     = 10 * time.Second
	discoveryWait = 30 * time.Second
	reconnectWait = 3 * time.Second // after it refused or hung up

	// Behind a proxy, which is most likely Tor, everything takes longer.
	proxyAnswerTimeout = 20 * time.Second
	proxyWait          = 70 * time.Second

	// maxStepGap is the longest silence of our own that peers are held to account for.
	maxStepGap = 2 * time.Second

	// LongAbsence is a sleep or an outage after which peers are waited for as at the
	// start, since their connections may have died.
	LongAbsence = 10 * time.Second

	maxRecords = 1024
)

// Config describes the peers that there will be.
type Config struct {
	Named    []string // by the user
	Discover bool     // strangers are looked for
	OnlyOne  bool     // of those, one at a time
	Proxied  bool

	// Identities has the identity that each named address had when it was last
	// connected, where that differs. The set keeps it up to date.
	Identities map[string]string
}

// A Set is the peers of one run.
type Set struct {
	Config
	Notices Notices

	chain       *chain.Chain
	timeout     time.Duration
	connectWait time.Duration

	now          time.Time
	waitingSince time.Time // for peers that have yet to connect
	inTouchAt    time.Time // when a peer would last have told us of a new block, or the run began
	backAt       time.Time // when the last [LongAbsence] ended
	wasAbsent    bool      // see [Set.TakeAbsence]

	peers   []*Peer // in order of arrival
	records map[string]*record
	faults  []Fault
	bans    []Ban

	sawFilter map[string]bool // the strangers that were sent the wallet's BIP37 filter
}

// NewSet returns a set without peers.
func NewSet(c *chain.Chain, cfg Config, now time.Time) *Set {
	s := &Set{
		Config:       cfg,
		chain:        c,
		timeout:      answerTimeout,
		connectWait:  namedWait,
		now:          now,
		waitingSince: now,
		inTouchAt:    now,
		records:      make(map[string]*record),
		sawFilter:    make(map[string]bool),
	}
	if s.Identities == nil {
		s.Identities = make(map[string]string)
	}
	if cfg.Discover {
		s.connectWait = discoveryWait
	}
	if cfg.Proxied {
		s.timeout = proxyAnswerTimeout
		s.connectWait = proxyWait
	}
	return s
}

// Now returns the time last given to [Set.SetClock].
func (s *Set) Now() time.Time { return s.now }

// isRecent reports whether t, which is zero for never, was less than d ago.
func (s *Set) isRecent(t time.Time, d time.Duration) bool { return !t.IsZero() && s.now.Sub(t) < d }

// Timeout returns how long a peer may take to answer.
func (s *Set) Timeout() time.Duration { return s.timeout }

// SetClock moves the time. After a jump (the machine slept, a write was slow, the
// clock was set) deadlines start afresh, and it returns the jump's length.
func (s *Set) SetClock(now time.Time) (jump time.Duration) {
	if now == s.now { //nolint:staticcheck // the same reading, as for each message of a batch
		return 0
	}
	// The monotonic clock stands still while the machine sleeps, and the wall clock does not.
	monotonic := now.Sub(s.now).Abs()
	wall := now.Round(0).Sub(s.now.Round(0)).Abs()
	s.now = now
	jump = max(monotonic, wall)
	if jump <= maxStepGap {
		return 0
	}
	for _, p := range s.peers {
		p.restartDeadline()
		p.requests.pongDueSince = now
		p.requests.lastPingAt = now
		p.lacking = blockEvent{}
	}
	if jump > LongAbsence {
		s.noteAbsence()
	}
	return jump
}

// noteAbsence gives peers that are away as long to connect as at the start.
func (s *Set) noteAbsence() {
	s.wasAbsent = true
	s.backAt = s.now
	s.waitingSince = s.now
	for _, rec := range s.records {
		rec.awaitedUntil = time.Time{}
	}
}

// JustBack reports whether a [LongAbsence] ended so lately that the peers from before
// it may yet return.
func (s *Set) JustBack() bool { return s.now.Sub(s.backAt) < s.connectWait }

// TakeAbsence reports whether a [LongAbsence] has ended since the last call.
func (s *Set) TakeAbsence() bool {
	was := s.wasAbsent
	s.wasAbsent = false
	return was
}

// All returns the connected peers in order of arrival. Do not change the list.
func (s *Set) All() []*Peer { return s.peers }

// Any reports whether a connected peer passes the test.
func (s *Set) Any(test func(*Peer) bool) bool { return slices.ContainsFunc(s.peers, test) }

// AnyWaitedFor reports whether a connected peer's answers are waited for.
func (s *Set) AnyWaitedFor() bool { return s.Any(func(p *Peer) bool { return p.State().WaitedFor() }) }

// AnyServes reports whether a connected peer can be asked about a block.
func (s *Set) AnyServes(height int32) bool {
	return s.Any(func(p *Peer) bool { return p.HeightsNow().Contains(height) })
}

// Lookup returns a connected peer that is to stay, or nil.
func (s *Set) Lookup(id ID) *Peer {
	for _, p := range s.peers {
		if p.ID == id && p.drop == nil {
			return p
		}
	}
	return nil
}

// Soonest returns the peer likely to be first with one more answer, among those
// that pass the test, or nil.
func (s *Set) Soonest(test func(*Peer) bool) *Peer {
	var best *Peer
	for _, p := range s.peers {
		if test(p) && (best == nil || p.Backlog(1) < best.Backlog(1)) {
			best = p
		}
	}
	return best
}

// Lone reports whether the user named one peer, and there will be no other.
func (s *Set) Lone() bool { return len(s.Named) == 1 && !s.Discover }

func (s *Set) record(addr string) *record {
	rec := s.records[addr]
	if rec != nil {
		return rec
	}
	if len(s.records) >= maxRecords && s.Discover {
		maps.DeleteFunc(s.records, func(addr string, _ *record) bool { return !s.connected(addr) })
	}
	rec = new(record)
	s.records[addr] = rec
	return rec
}

func (s *Set) connected(addr string) bool {
	return s.Any(func(p *Peer) bool { return p.Addr == addr })
}

// IdentityOf returns the identity that an address had when it was last connected.
func (s *Set) IdentityOf(addr string) string { return cmp.Or(s.Identities[addr], addr) }

// NamesOf returns the addresses by which the user knows some identities.
func (s *Set) NamesOf(identities []string) []string {
	names := make([]string, len(identities))
	for i, identity := range identities {
		names[i] = s.addrOf(identity)
	}
	return names
}

// addrOf returns the address by which the user knows an identity.
func (s *Set) addrOf(identity string) string {
	for _, p := range s.peers {
		if p.Identity == identity {
			return p.Addr
		}
	}
	for _, addr := range s.Named {
		if s.IdentityOf(addr) == identity {
			return addr
		}
	}
	return identity
}

// Connect adds a peer that has finished its handshake.
func (s *Set) Connect(info Info) *Peer {
	info.Identity = cmp.Or(info.Identity, info.Addr)
	if info.Named && info.Identity != info.Addr {
		s.Identities[info.Addr] = info.Identity
	} else {
		delete(s.Identities, info.Addr)
	}
	if s.now.Sub(s.inTouchAt) > LongAbsence {
		s.noteAbsence() // the first peer back from an outage must not be heard alone
	}

	p := &Peer{Info: info, set: s, record: s.record(info.Addr), connectedAt: s.now, lastHeard: s.now}
	p.record.dialError = ""
	if p.record.perAnswer > 0 {
		p.requests.speed.assume(p.record.perAnswer) // or it would get the same backlog again
	}
	if p.record.banned() {
		p.drop = &drop{pause: banPause}
	}
	s.peers = append(s.peers, p)
	return p
}

// NoteDialFailed notes an attempt to reach a peer that came to nothing.
func (s *Set) NoteDialFailed(addr string, cause error) {
	rec := s.record(addr)
	if rec.awaitedUntil.IsZero() {
		rec.awaitedUntil = s.now.Add(reconnectWait)
	}
	if !rec.banned() {
		rec.dialError = cause.Error()
	}
}

// undiscovered is the identity of a stranger that discovery has yet to find.
const undiscovered = "a peer yet to be found"

// Expected returns the identities of peers that are not connected but may soon be.
// A stranger is waited for longer if it is needed for the cross-check.
func (s *Set) Expected(crossCheck bool) []string {
	var identities []string
	strangerWait := s.connectWait / 3
	if crossCheck {
		strangerWait = s.connectWait
	}
	hasRoom := !s.OnlyOne || len(s.peers) == 0
	if s.Discover && hasRoom && s.now.Sub(s.waitingSince) < strangerWait {
		identities = append(identities, undiscovered)
	}
	for _, addr := range s.Named {
		rec := s.record(addr)
		until := rec.awaitedUntil
		if until.IsZero() {
			until = s.waitingSince.Add(s.connectWait)
		}
		worthWaitingFor := rec.failures < maxFailures && !rec.banned()
		if worthWaitingFor && s.now.Before(until) && !s.connected(addr) {
			identities = append(identities, s.IdentityOf(addr))
		}
	}
	return identities
}

// NamedPeerStalled reports whether a named peer has stalled or kept hanging up, and
// has not served well since.
func (s *Set) NamedPeerStalled() bool {
	return slices.ContainsFunc(s.Named, func(addr string) bool {
		if s.record(addr).failures < stallFailures {
			return false
		}
		return !s.Any(func(p *Peer) bool { return p.Addr == addr && !p.hasStalled() })
	})
}

// Problems says what went wrong with the addresses that have not shown a tip.
func (s *Set) Problems() []Fault {
	var problems []Fault
	for _, addr := range slices.Sorted(maps.Keys(s.records)) {
		rec := s.records[addr]
		problem := cmp.Or(rec.dialError, rec.problem)
		working := s.Any(func(p *Peer) bool { return p.Addr == addr && p.ShowedTip() })
		if problem != "" && !working {
			problems = append(problems, Fault{Peer: addr, Evidence: problem})
		}
	}
	return problems
}
