package scan

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
)

// A Scanner keeps a wallet in step with the best chain of its peers. It is not
// safe for concurrent use.
type Scanner struct {
	cfg    Config
	chain  *chain.Chain
	wallet *ledger.Ledger
	state  state

	scanned      int32
	window       []*slot // the blocks from scanned+1 up
	sources      []source
	blocks       blockQueue
	recheck      *recheck
	recheckAfter time.Time // one was abandoned: no other until then, or a new peer
	voters       []*peer   // scratch for hear
	heardBy      []source

	// What has happened that the next step must act on.
	rewindTo  int32 // the position may be no higher
	voided    bool  // the window must be emptied
	regrouped bool  // peers or scripts changed, so the sources may have to

	unmatchable []byte // a script that BIP37 cannot match, if there is one
	inspected   bool   // unmatchable is up to date

	peers      []*peer // in order of arrival
	addresses  map[string]*address
	faults     []Fault
	outpaced   bool // a peer was dropped for being slower than the rest
	mempool    mempool
	broadcasts []*broadcast

	started, now time.Time
	progressAt   time.Time
	met          bool      // a peer has shown its tip
	heard        bool      // enough of them have
	tipAt        time.Time // when the best chain last grew
	nonce        uint64
	stats        Stats
	told         map[string]bool
	out          Output
	err          error
}

// New resumes from a stored position and [Scanner.State], which is nil at first.
// The caller may go on reading both, and add watches: a step scans back for them.
func New(cfg Config, c *chain.Chain, w *ledger.Ledger, scanned int32, stored []byte, now time.Time) (*Scanner, error) {
	st, err := decodeState(stored)
	if err != nil {
		return nil, err
	}
	s := &Scanner{
		cfg: cfg, chain: c, wallet: w, state: st,
		scanned: scanned, rewindTo: never,
		addresses: make(map[string]*address),
		told:      make(map[string]bool),
		started:   now, now: now, progressAt: now,
	}
	s.lower(scanned) // a repair may have left the state ahead of the position
	s.rewind(s.state.Witnesses.lowestWithFewer(1) - 1)
	if cfg.Audit {
		s.rewind(s.state.Unaudited - 1)
	}
	s.resumeBroadcasts()
	return s, nil
}

// Received takes a message of size bytes from a peer.
func (s *Scanner) Received(now time.Time, id PeerID, msg wire.Message, size int) {
	s.setClock(now)
	p := s.peer(id)
	if p == nil || p.verdict != nil {
		return
	}
	if tx, ok := msg.(*wire.MsgTx); ok {
		msg = p.noteSent(tx)
	}
	if !s.dispatch(p, msg, size) {
		s.countJunk(p, size)
	}
}

// dispatch reports whether we had any use for the message.
func (s *Scanner) dispatch(p *peer, msg wire.Message, size int) bool {
	switch msg := msg.(type) {
	case *wire.MsgHeaders:
		return s.onHeaders(p, msg.Headers)
	case *wire.MsgBlock:
		if s.onBlock(p, msg, size) {
			return true
		}
	case *wire.MsgInv:
		return s.onInv(p, msg.InvList)
	case *wire.MsgGetData:
		return s.onGetData(p, msg.InvList)
	case *wire.MsgReject:
		s.onReject(p, msg)
	case *wire.MsgNotFound:
		s.onBlocksNotFound(p, msg.InvList)
	case *wire.MsgPong:
		if s.onHeadersFence(p, msg.Nonce) || s.onMempoolFence(p, msg.Nonce) {
			return true
		}
	}
	for _, src := range s.sources {
		if src.receive(p, msg, size) {
			return true
		}
	}
	if tx, ok := msg.(*wire.MsgTx); ok && s.onLooseTx(p, tx) {
		return true
	}
	return s.onLeftover(p, msg, size)
}

// Step acts on what was reported since the last step, and on the time. Call it
// after each batch of reports and at least once a second. An error is final.
func (s *Scanner) Step(now time.Time) (Output, error) {
	s.setClock(now)
	s.checkDeadlines()
	for again := true; again && s.err == nil; {
		s.settle()
		if again = s.unsettled() || s.advance(); !again {
			s.request()
			again = s.unsettled()
		}
	}
	return s.output()
}

func (s *Scanner) request() {
	s.requestHeaders()
	for _, src := range s.sources {
		src.request()
	}
	s.requestBlocks()
	s.noteCaughtUp()
	s.requestMempools()
	s.announceBroadcasts()
}

// settle carries out the decisions that are only noted while a message is being
// handled, so that no handler has its state changed under it.
func (s *Scanner) settle() {
	s.sweepPeers()
	// A peer that is far behind would put a date much too low.
	if _, resolved := s.wallet.Birthday(); !resolved && (s.heardEnough() || s.anyPeer(isReady) && !s.chain.Stale(s.now)) {
		s.fail(s.wallet.Resolve(s.HeightAt))
	}
	s.noteNewScripts()
	s.unawaitForgotten()
	if c, ok := s.source(Compact).(*compactSource); ok {
		c.reviewMarks()
	}
	if s.rewindTo < s.scanned || s.recheck != nil && s.rewindTo < s.recheck.scanned {
		s.recheck = nil
		s.lower(min(s.scanned, s.rewindTo))
	}
	s.rewindTo = never
	s.considerRecheck()
	// Nothing counts before the birthday.
	if birthday, resolved := s.wallet.Birthday(); resolved {
		if skip := min(birthday-1, s.chain.Height()); skip > s.scanned {
			s.scanned, s.regrouped = skip, true
			s.voided = s.voided || len(s.window) > 0
		}
	}
	if s.regrouped {
		s.regrouped = false
		s.chooseSources()
	}
	if s.voided {
		s.voided = false
		s.emptyWindow()
	}
}

// unsettled reports whether settle has something to do before the scan goes on.
func (s *Scanner) unsettled() bool {
	return s.voided || s.regrouped || s.rewindTo != never || s.anyPeer(isDismissed)
}

// rewind has the blocks above height scanned again.
func (s *Scanner) rewind(height int32) { s.rewindTo = min(s.rewindTo, max(height, 0)) }

// lower moves the position down to height, or as far below as the stored filter
// headers need to go on answering for all that is scanned.
func (s *Scanner) lower(height int32) {
	s.scanned, s.voided, s.regrouped = s.state.FilterChain.anchor(height), true, true
	s.state.forgetAbove(s.scanned)
}

func (s *Scanner) noteNewScripts() {
	if from, ok := s.uncovered(); ok {
		s.rewind(from - 1)
		s.scriptsChanged()
	}
}

// uncovered reports whether scripts were added, and from which height they matter.
func (s *Scanner) uncovered() (from int32, ok bool) {
	from = never
	shifts := s.wallet.Shifts()
	for _, shift := range shifts {
		for i := shift.Branch; shift.Kind != ledger.Removed && i < min(shift.Branch+shift.Count, s.wallet.Len()); i++ {
			if birthday := s.wallet.Branch(i).Birthday; birthday >= 0 {
				from = min(from, birthday, never-1)
			}
		}
	}
	return from, from != never
}

// allScripts yields every script to scan for, once each.
func (s *Scanner) allScripts(yield func([]byte) bool) {
	for i := range s.wallet.Len() {
	next:
		for script := range s.wallet.ScriptsOf(i, 0, never) {
			for p := range s.wallet.Places(script) {
				if p.Branch < i {
					continue next
				}
			}
			if !yield(script) {
				return
			}
		}
	}
}

func (s *Scanner) scriptsChanged() {
	s.voided, s.regrouped, s.inspected = true, true, false
	s.reopenMempools()
}

// Unwatched reports that watches were removed from the wallet.
func (s *Scanner) Unwatched() { s.scriptsChanged() }

// Behind reports that stored headers may have been lost.
func (s *Scanner) Behind() { s.state.CaughtUp = false }

// HangUp reports that every connection has been closed for good.
func (s *Scanner) HangUp() {
	for _, p := range slices.Clone(s.peers) {
		s.remove(p)
	}
	s.emptyWindow() // or its blocks would pass on the votes that they have so far
	s.abandonRecheck()
}

// Tweak returns that of the wallet's filters, or unused if it has had none.
func (s *Scanner) Tweak(unused uint32) uint32 {
	if s.state.Plan != nil {
		return s.state.Plan.Tweak
	}
	return unused
}

// Rescan covers the blocks from height on again, moving later birthdays back to
// it. A negative height means from the birthdays as they are.
func (s *Scanner) Rescan(height int32) error {
	s.rewind(height - 1)
	if height < 0 {
		return nil
	}
	if err := s.wallet.Resolve(s.HeightAt); err != nil {
		return err
	}
	return s.wallet.Backdate(height)
}

// HeightAt returns the first block to scan for a wallet born at t. Midnight UTC
// stands for a calendar day, which begins up to 14 hours sooner elsewhere.
func (s *Scanner) HeightAt(t time.Time) int32 {
	if t.Equal(t.Truncate(24 * time.Hour)) {
		t = t.Add(-14 * time.Hour)
	}
	return s.chain.HeightAt(t)
}

// maxStepGap is the longest silence of our own that peers are held to account for.
const maxStepGap = 2 * time.Second

// setClock moves the time. After a jump (the machine slept, a write was slow,
// the clock was set) peers' deadlines start afresh.
func (s *Scanner) setClock(now time.Time) {
	if gap := now.Sub(s.now); gap > maxStepGap || gap < 0 {
		s.progressAt = now
		for _, p := range s.peers {
			p.pace.restart(now)
		}
	}
	s.now = now
}

func (s *Scanner) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

// fence sends a ping. Peers work in order, so its pong closes what went before.
func (s *Scanner) fence(p *peer) uint64 {
	s.nonce++
	p.send(wire.NewMsgPing(s.nonce))
	return s.nonce
}
