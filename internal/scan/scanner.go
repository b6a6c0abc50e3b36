package scan

import (
	"cmp"
	"maps"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/groups"
	"github.com/spvnode/spvnode/internal/scan/headers"
	"github.com/spvnode/spvnode/internal/scan/mempool"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/bip157"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

// These come from the packages below.
type (
	// A PeerID names one connection.
	PeerID = peers.ID
	// PeerInfo is what the handshake told of a peer.
	PeerInfo = peers.Info
	// A Fault is a peer's proven misconduct.
	Fault = peers.Fault
	// Delivery is what peers were seen to do with a transaction of ours.
	Delivery = mempool.Delivery
	// A SentFilter is a BIP37 filter of the wallet on its way to a peer.
	SentFilter = bip37.SentFilter
	// Stats counts the work done since the scanner started.
	Stats = source.Stats
)

// A Scanner keeps a ledger in step with the best chain of its peers. It is not
// safe for concurrent use.
//
// This file has what the user can ask of it, inputs.go what peers tell it, and step.go
// what it does about both.
type Scanner struct {
	cfg    Config
	chain  *chain.Chain
	ledger *ledger.Ledger
	stored storedState
	policy coverage.Policy // as of the last step
	stats  Stats

	peers      *peers.Set
	headers    *headers.Download
	groups     *groups.Set
	dates      dates
	dispatcher *dispatcher
	applier    *applier
	samples    *sampler
	lookups    *lookups
	mempool    *mempool.Listener
	broadcasts *mempool.Broadcaster
	progress   progress
	strangers  strangerManager

	requests    *Requests
	toldReaders chainState // when those who wait on requests were last woken

	warnedOfSlowScan bool

	next      Output    // what has gathered for the end of the step
	expiredAt time.Time // when old pending transactions were last given up
}

// New resumes from a stored [Scanner.State], which is nil at first. scanned is
// needed only to read the state of release 0.1.0. The caller may go on reading the
// chain and the ledger, and change what is watched: the next step follows.
func New(cfg Config, c *chain.Chain, l *ledger.Ledger, scanned int32, state []byte, now time.Time) (*Scanner, error) {
	stored, err := decodeState(state, scanned, l)
	if err != nil {
		return nil, err
	}
	s := &Scanner{cfg: cfg, chain: c, ledger: l, stored: stored, policy: stored.Policy}
	s.stats.BlockSize = source.Average(stored.BlockSize)
	s.progress.restart(now)

	settings := cfg.settings()
	s.peers = peers.NewSet(c, peers.Config{
		Named:      cfg.Named,
		Discover:   len(cfg.Named) == 0,
		OnlyOne:    cfg.oneStranger(),
		Proxied:    cfg.Proxied,
		Identities: maps.Clone(stored.Identities),
	}, now)
	s.headers = headers.New(c, s.peers, settings.Want())
	s.groups = groups.NewSet(l, stored.Groups)
	s.groups.Clear(coverage.Above(c.Height())) // a repair may have lost headers
	s.dates = dates{chain: c, ledger: l, peers: s.peers}

	s.requests = cmp.Or(cfg.Requests, new(Requests))
	s.requests.Searches.Restart()

	view := &ledgerView{Ledger: l}
	env := source.Env{
		Chain:          c,
		Ledger:         sourceView{ledgerView: view, searches: &s.requests.Searches},
		Peers:          s.peers,
		Policy:         &s.policy,
		Stats:          &s.stats,
		WantsWitnesses: s.requests.Searches.WantsWitnesses,
	}
	s.lookups = newLookups(env, s.requests)
	s.dispatcher = s.newDispatcher(env)
	s.applier = &applier{env: env, ledger: view, chain: c, groups: s.groups, dispatcher: s.dispatcher, followedTip: c.Height()}
	s.applier.requests = s.requests
	s.samples = &sampler{fetcher: blocks.NewFetcher(env, true)}
	s.mempool = mempool.NewListener(l, c, s.peers, s.dispatcher.merkle.Relay(), cfg.Mempool == AllMempool)
	s.broadcasts = mempool.NewBroadcaster(l, c, s.peers)
	s.strangers.wanted = cfg.Strangers()
	return s, nil
}

func (s *Scanner) newDispatcher(env source.Env) *dispatcher {
	shape := filterload.Plan{Tweak: s.cfg.Tweak}
	if s.stored.Plan != nil {
		shape = *s.stored.Plan
	}
	d := &dispatcher{
		env:         env,
		chain:       s.chain,
		tips:        s.headers.Tips,
		groups:      s.groups,
		searches:    &s.requests.Searches,
		dates:       &s.dates,
		merkle:      bip37.New(env, shape, s.cfg.Rate, s.knownTx),
		filterCache: &bip157.Cache{Stored: s.cfg.KeptFilter, Highest: s.stored.KeptTo},
		headerCheck: bip157.NewHeaderCheck(env),
		whole:       blocks.NewSource(env, s.cfg.Mode == Full),
	}
	d.compact = bip157.New(env, d.filterCache, d.headerCheck)
	d.snapshot.Settings = s.cfg.settings()
	d.snapshot.Costs.Capacity = bip37.CapacityAt(s.cfg.Rate)
	return d
}

// knownTx returns a transaction that we hold, or nil.
func (s *Scanner) knownTx(id chainhash.Hash) *wire.MsgTx {
	if r := s.ledger.Record(id); r != nil {
		return r.Tx
	}
	return s.mempool.Recent(id)
}

func (s *Scanner) watching() bool { return s.ledger.Len() > 0 }

func (s *Scanner) takesMempool() bool { return s.watching() && s.cfg.Mempool != NoMempool }

// Refresh has the peers asked for their tips and mempools again, so that the
// [Outcome] is [Finished] only once they have answered.
func (s *Scanner) Refresh() {
	s.progress.restart(s.peers.Now())
	s.headers.Tips.Refresh()
	s.mempool.Refresh()
}

// NoteHeadersLost reports that stored headers may have been lost, so that the stored tip
// is not the one that peers confirmed.
func (s *Scanner) NoteHeadersLost() { s.stored.ConfirmedTip = unconfirmed }

// Broadcast enters a signed transaction in the ledger as pending. It is stored
// by the next step, and announced until it is mined or ruled out.
func (s *Scanner) Broadcast(now time.Time, tx *wire.MsgTx) error {
	s.Clock(now)
	if err := mempool.Check(s.applier.ledger, tx); err != nil {
		return err
	}
	record := s.ledger.Submit(tx, s.chain.Height(), now)
	s.broadcasts.Restart(record.ID)
	return nil
}

// Abandon stops broadcasting an unconfirmed transaction and forgets it.
func (s *Scanner) Abandon(id chainhash.Hash) {
	s.ledger.Forget(id)
	s.broadcasts.Restart(id)
}

// Delivery reports on a transaction that is being broadcast. The result is good
// until the scanner is next called.
func (s *Scanner) Delivery(id chainhash.Hash) Delivery { return s.broadcasts.Delivery(id) }

// Sample has blocks fetched with their witnesses, for [Output.Sampled].
func (s *Scanner) Sample(heights ...int32) { s.samples.want(heights, s.chain.Height()) }

// WantHeaders has the headers since t fetched, now or by a later scanner, whatever
// is watched. It reports whether that is news, which the next step stores.
func (s *Scanner) WantHeaders(t time.Time) bool {
	since := max(t.Unix(), 1)
	if s.stored.HeadersSince != 0 && s.stored.HeadersSince <= since {
		return false
	}
	s.stored.HeadersSince = since
	s.progress.restart(s.peers.Now())
	return true
}

// headersNeeded says how far back the headers must go.
func (s *Scanner) headersNeeded() chain.Need {
	return s.dates.headersNeeded(s.stored.HeadersSince).And(chain.Need{Height: s.requests.lowestHeader()})
}

// PlaceDate returns the first block to scan for a wallet born at t, or
// wallet.Unresolved if older or newer headers are needed to tell.
func (s *Scanner) PlaceDate(t time.Time) int32 { return s.dates.place(t) }

// Rescan searches the blocks from height on again, moving later birthdays back to
// it. A negative height means from the birthdays as they are.
func (s *Scanner) Rescan(height int32) error {
	s.applier.searchAgainAbove(max(height, 0) - 1)
	if height < 0 {
		return nil
	}
	return s.dates.backdateTo(height)
}

// RescanSince is [Scanner.Rescan] from a date, which may lie before the headers.
// The watches keep a date that cannot be placed yet, or that a false chain may
// have misplaced.
func (s *Scanner) RescanSince(date time.Time) error {
	height, known := s.dates.heightAt(date)
	if known && !s.chain.BelowMinimumWork() {
		return s.Rescan(height)
	}
	s.applier.searchAgainAbove(max(height-1, 0))
	return s.ledger.MergeBirthday(0, max(date.Unix(), 1), s.dates.place)
}
