package simulation

import (
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
)

// A story is the life of one node, made up from a seed.
type story struct {
	*harness
	run       run
	usualRate float64

	ours          []transaction // broadcast by the node, and not abandoned
	steadyPayment func()        // if set, called every 2 s to the end
	nextPaymentAt time.Time
	lowest        int32 // no fork and no rescan has gone below this height
}

func newStory(seed uint64, journal bool) *story {
	fatal := func(v violation) { panic(v) } // playSeed recovers it
	s := &story{harness: newHarness(newWorld(seed), fatal), lowest: never}
	s.log.on = journal
	s.tick = 900 * time.Millisecond
	s.jitter = pick(s.world, 5*time.Millisecond, 30*time.Millisecond, 100*time.Millisecond)
	s.usualRate = pick(s.world, 1e-5, 1e-5, 1e-5, 1e-5, manyFilters)
	return s
}

func (s *story) play() {
	s.buildChain()
	s.addPeers()
	s.preloadWatches()
	s.kill()
	liar := s.randomPeer(isLiar)
	switch {
	case liar != nil && s.chance(0.5):
		s.leaveAloneWith(liar)
	case s.chance(0.03):
		s.reformLiar()
	default:
		s.begin(s.newRun())
	}
	for range s.rng.IntN(14) {
		s.letTimePass()
		s.oneOf(allEvents)
	}
	s.conclude()
}

// leaveAloneWith lets a liar have the node to itself, so that the rest of the
// story has a lie to undo.
func (s *story) leaveAloneWith(liar *peer) {
	r := s.newRun()
	r.cfg.CrossCheck = min(r.cfg.CrossCheck, 1)
	r.cfg.Audit = false
	if r.cfg.Mode == scan.Full || !liar.offersProtocol(&r.cfg) {
		r.cfg.Mode = scan.Auto
	}
	if !slices.Contains(r.peers, liar) || s.chance(0.5) {
		r.peers = []*peer{liar}
		r.cfg.Named = []string{liar.identity}
	}
	s.begin(r)
	s.bringBack(liar)
	for _, p := range r.peers {
		if p != liar {
			s.keepAway(p, 35*time.Second+s.upTo(10*time.Second))
		}
	}
	s.await(35*time.Second, s.synced)
	if s.chance(0.6) {
		s.changeFaults()
	}
}

func (s *story) await(limit time.Duration, done func() bool) bool {
	return s.runUntil(limit, func() bool {
		if s.steadyPayment != nil && s.now.After(s.nextPaymentAt) {
			s.nextPaymentAt = s.now.Add(2 * time.Second)
			s.steadyPayment()
		}
		return done()
	})
}

// letTimePass has the next event happen in mid-scan, as the node comes to be
// synced, or well after.
func (s *story) letTimePass() {
	switch s.rng.IntN(10) {
	case 0, 1, 2:
		s.awaitSynced()
	case 3:
		s.idle(s.upTo(20 * time.Second))
	default:
		limit := 100 * time.Millisecond << s.rng.IntN(7)
		s.idle(s.upTo(limit))
	}
}
