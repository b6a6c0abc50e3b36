// Package source is the contract between the scan and the ways of searching
// blocks: bip37, bip157 and blocks, in the folders below.
//
// A [Source] takes [Assignment] values and peers' messages, and returns [Result]
// values. It sees no scanner and no other source, and only reads the ledger.
package source

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/wallet"
)

// A Source searches blocks by one method.
type Source interface {
	// Assign reports whether the source has taken a on.
	Assign(a Assignment) bool

	// Outstanding yields what is assigned and neither reported nor given up.
	// What a source gives up is simply missing again.
	Outstanding() iter.Seq[Assignment]

	// Request sends what is due.
	Request()

	// Receive reports whether a message was an answer.
	Receive(p *peers.Peer, msg wire.Message, size int) bool

	// HandlePong gives up the requests that p's latest pong shows it to have skipped.
	HandlePong(p *peers.Peer)

	// Next returns a result, if there is one. The caller applies it to the ledger,
	// and tells every source what has changed, before it calls again.
	Next() (Result, bool)

	// Follow tells of a change to the ledger.
	Follow(LedgerChange)

	// Release gives up the work of a peer that has gone, and Reset all work.
	Release(p *peers.Peer)
	Reset()
}

// An Assignment is blocks to search for some of what is watched.
type Assignment struct {
	// Peer is the one whose answer is wanted. What can be checked against a hash, a
	// source may fetch from any.
	Peer *peers.Peer

	coverage.Range
	Target Target

	// Depth is about how many requests the peer is to have in flight.
	Depth int

	// Urgent is set on a few new blocks, which go ahead of other work.
	Urgent bool

	// Sole is set if no other peer could do the work in Peer's place.
	Sole bool

	// MayRepeat returns which of some of the blocks may yet be searched again, for more
	// scripts. It is nil if that is unlikely.
	MayRepeat func(coverage.Range) coverage.Range
}

// A Target is scripts with their coins. Its scripts never change, and equal targets
// are the same value, so a source may keep what it has built for one.
type Target interface {
	// GroupIDs names the groups whose coverage a search for the target adds to.
	GroupIDs() []int

	// Size is about the number of scripts and coins.
	Size() int

	// Everything reports whether the target is all that is watched, with all its coins.
	Everything() bool

	// Scripts yields bytes that the caller may keep.
	Scripts() iter.Seq[[]byte]

	// Outpoints yields those that are awaited now.
	Outpoints() iter.Seq[wire.OutPoint]

	// Pays reports whether a payment to script in a block at height belongs to the target.
	Pays(script []byte, height int32) bool

	// Awaits reports whether a spend of the outpoint belongs to the target.
	Awaits(Awaited) bool
}

// Awaited is an outpoint whose spend we look for, from Height on.
type Awaited struct {
	wire.OutPoint
	Height int32
	Script []byte // nil unless it is a coin of ours
}

// A LedgerChange is what sources must know of a change to the ledger.
type LedgerChange struct {
	Confirmed *wallet.Record // may be nil
	Awaited   []Awaited
	Released  []wire.OutPoint // no longer awaited
}

// A Result is what a source has learned.
type Result struct {
	// Txs are proven to be in the block at Height: Txs[i] is Tree.Matches[i].
	// Tree is nil if there are none, and Block is set if they are all.
	Height int32
	Tree   *filterload.Tree
	Txs    []*wire.MsgTx
	Block  *wire.MsgBlock

	// By these answers, the blocks of Searched hold nothing for Target but Txs and
	// what was reported before. There may be no such blocks.
	Target      Target
	Searched    coverage.Range
	Answers     []coverage.Answer
	FilterChain *coverage.FilterChain
}

// Ledger is what a source may read of the ledger.
type Ledger interface {
	Record(id chainhash.Hash) *wallet.Record
	Status(id chainhash.Hash) wallet.Status
	MinedAt(id chainhash.Hash) (height int32, ok bool)
	CoinScript(op wire.OutPoint) []byte
	Awaits(op wire.OutPoint) bool

	// FoundAt returns transactions known to be in the block at height: at least
	// those that were found lately.
	FoundAt(height int32) []*wallet.Record

	// PendingSince returns the heights after which a block may hold a transaction
	// that spends a stranger's coin and so conflicts with a pending one.
	PendingSince() []int32
}

// Chain names the blocks of the best chain.
type Chain interface {
	Hash(height int32) chainhash.Hash
}

// Env is what a source works with.
type Env struct {
	Chain  Chain
	Ledger Ledger
	Peers  *peers.Set
	Policy *coverage.Policy // as of the current step
	Stats  *Stats

	// WantsWitnesses tells whether a block that is fetched whole should come with them. It may be nil.
	WantsWitnesses func(height int32) bool
}

// Enqueue adds a job to a source's list: behind the others, but an urgent one
// before those that are not.
func Enqueue[Job any](jobs []Job, job Job, urgent func(Job) bool) []Job {
	at := len(jobs)
	if urgent(job) {
		for at > 0 && !urgent(jobs[at-1]) {
			at--
		}
	}
	return slices.Insert(jobs, at, job)
}
