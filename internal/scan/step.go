package scan

import (
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/scan/groups"
	"github.com/spvnode/spvnode/internal/scan/headers"
	"github.com/spvnode/spvnode/internal/scan/mempool"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/plan"
)

// expiryInterval is how often pending transactions are checked for their age.
const expiryInterval = time.Hour

// Step acts on what was reported since the last step, and on the time. Call it
// after each batch of reports and at least once a second. An error is final.
func (s *Scanner) Step(now time.Time) (Output, error) {
	s.Clock(now)
	s.peers.CheckDeadlines()
	s.pauseForOverduePeers()
	s.manageStrangers()
	s.advance()
	for s.peers.HasDepartures() && s.applier.err == nil { // their work goes to others at once
		s.advance()
	}
	s.applier.followLedger()

	work := s.workLeft(s.groups.All())
	finished := work.none() && s.tipStatus() == headers.Confirmed
	s.progress.noteWorkLeft(now, work.blocks, finished, s.peers.AnyWaitedFor())
	s.releaseReaders(s.statusOf(work))
	if s.cfg.online() {
		s.warn(finished)
	}
	return s.takeOutput(work)
}

// pauseForOverduePeers stops the timeout while the scan could get on, were it not waiting
// for a named peer to answer or be dropped. The sync should not fail for that peer's fault.
func (s *Scanner) pauseForOverduePeers() {
	for _, p := range s.peers.All() {
		holdsUp := p.Named && p.State() == peers.Overdue && (p.InFlight() > 0 || !p.ShowedTip())
		if !holdsUp || !s.anyPeerCanTakeOver() {
			continue
		}
		if paused := s.progress.pause(s.peers.Now(), p); paused {
			return
		}
	}
}

// advance enters what has come, and asks for what is missing.
func (s *Scanner) advance() {
	s.placeDates()
	s.applyResults()
	s.dropPeers()
	s.breakTie()
	s.updatePolicy()
	s.groups.Merge(s.policy, s.chain.Height(), s.dispatcher.hasWorkFor)
	if len(s.peers.All()) > 0 {
		s.request()
	}
	if s.dispatcher.compact.TakeRecalled() { // no message will bring on a step for these
		s.applyResults()
	}
}

// placeDates gives birthdays their heights, once peers have shown where the chain ends.
func (s *Scanner) placeDates() {
	if _, placed := s.ledger.Birthday(); placed || !s.peers.Any((*peers.Peer).ShowedTip) {
		return
	}
	if s.headers.Tips.AllHeard() || !s.chain.Stale(s.peers.Now()) {
		s.applier.fail(s.ledger.Resolve(s.dates.place))
	}
}

// applyResults enters all that sources have found, and what follows from it.
func (s *Scanner) applyResults() {
	now := s.peers.Now()
	s.applier.followLedger()
	for s.applier.err == nil {
		result, ok := s.dispatcher.nextResult()
		if !ok {
			break
		}
		s.applier.apply(&result)
		s.applyToSearches(&result)
		if result.Searched.Len() > 0 {
			s.progress.noteSearched(now)
		}
		if s.cfg.Mode == Full {
			s.samples.offer(&result, s.chain.Height())
		}
	}
	for _, ban := range s.peers.TakeBans() {
		s.applier.removeBannedPeer(ban)
		s.mempool.Disbelieve(ban.Identity)
	}
	if s.applier.takeWatchesChanged() {
		s.mempool.Restart()
	}
}

func (s *Scanner) dropPeers() {
	for {
		departure, ok := s.peers.NextDeparture()
		if !ok {
			return
		}
		s.handleDeparture(departure)
		s.next.Drops = append(s.next.Drops, Drop{Peer: departure.Peer.ID, Pause: departure.Pause, Ban: departure.Ban})
	}
}

// updatePolicy judges the tip, and works out what today's peers are asked for. It stores
// both whenever they confirm the tip, so that the status stays the same once they have gone.
func (s *Scanner) updatePolicy() {
	if !s.cfg.online() {
		s.policy = s.stored.Policy
		return
	}
	s.headers.Tips.Update()
	s.policy = s.dispatcher.currentPolicy()
	if s.stored.Inherited && s.peers.Any(func(p *peers.Peer) bool { return p.Stage != peers.TipUnknown }) {
		s.stored.Inherited = false
		for _, g := range s.groups.All() {
			g.Raise(s.policy)
		}
	}
	switch s.headers.Tips.Status() {
	case headers.Confirmed:
		s.stored.Policy = s.policy
		s.stored.ConfirmedTip = s.chain.Height()
	case headers.Downloading, headers.FutureBlocks, headers.NotHeld:
		s.stored.ConfirmedTip = unconfirmed
	case headers.NoPeer, headers.AwaitingPeers: // nobody has contradicted the last confirmation
	}
}

func (s *Scanner) request() {
	now := s.peers.Now()
	s.headers.Request(s.headersNeeded())
	if s.dispatcher.checkFilterHeaders() {
		s.progress.restart(now)
	}
	scan := s.mempoolScan()
	s.dispatcher.assign(func(p *peers.Peer) bool { return s.takesMempool() && s.mempool.NeedsFilter(p, scan) })
	s.dispatcher.request()
	s.samples.request()
	s.lookups.request(func() bool { return s.SyncStatus("").TipTrusted() })
	if s.takesMempool() {
		s.mempool.Request(scan)
	}
	s.broadcasts.Request(scan.Finished)

	// A transaction's age counts from when a peer last held it, so peers are asked first.
	if now.Sub(s.expiredAt) > expiryInterval && scan.Finished && s.mempoolDone(scan) {
		s.expiredAt = now
		s.ledger.Expire(now)
	}
}

// mempoolScan tells the mempool how the search of blocks stands.
func (s *Scanner) mempoolScan() mempool.Scan {
	scan := mempool.Scan{Want: s.policy.Want, Searching: s.requests.Searches.BlocksLeft(s.chain.Height()) > plan.LongScan}
	if s.tipStatus() == headers.Confirmed {
		scan.Finished = s.workLeft(s.groups.All()).none()
		scan.SomeSearched = scan.Finished || slices.ContainsFunc(s.groups.All(), s.walletIsSearched)
	}
	if s.watching() && s.dispatcher.mayUseBIP37() {
		scan.Watched = s.groups.Everything()
	}
	return scan
}

// walletIsSearched reports whether some peer has answered for every block of g's wallet.
func (s *Scanner) walletIsSearched(g *groups.Group) bool {
	return !slices.ContainsFunc(s.groups.Of(g.Wallet), s.hasUnsearchedBlocks)
}

func (s *Scanner) mempoolDone(scan mempool.Scan) bool {
	return !s.takesMempool() || s.mempool.Done(scan)
}
