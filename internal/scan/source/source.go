// Package source is the contract between the scan and the ways of searching
// blocks: bip37, compact and full, in the folders below.
//
// A [Source] takes [Assignment] values and peers' messages, and returns [Finding]
// values. It sees no scanner and no other source, and only reads the ledger.
package source

import (
	"iter"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/wallet"
)

// A Source searches blocks by one method.
type Source interface {
	// Room returns how many blocks the source would take for an assignment like a,
	// or without a target, for one like the peer's last.
	Room(a Assignment) int

	// Assign reports whether the source has taken a on.
	Assign(a Assignment) bool

	// Outstanding yields what is assigned and neither reported nor given up.
	// What a source gives up is simply missing again.
	Outstanding() iter.Seq[Assignment]

	// Request sends what is due, and Receive reports whether a message was an answer.
	Request()
	Receive(p *roster.Peer, msg wire.Message, size int) bool

	// Next returns a finding, if there is one. The caller enters it in the ledger,
	// and tells every source what is new, before it calls again.
	Next() (Finding, bool)

	// Learn tells of a change to the ledger.
	Learn(News)

	// Release gives up the work of a peer that has gone, and Reset all work.
	Release(p *roster.Peer)
	Reset()
}

// An Assignment is blocks to search for some of what is watched. Peer is the one
// whose word is wanted; a source may fetch what needs nobody's word from any.
type Assignment struct {
	Peer *roster.Peer
	coverage.Range
	Target Target

	// Depth is about how many answers the peer is to owe.
	Depth int

	// Urgent is set on new blocks for a wallet that lacks nothing else.
	Urgent bool

	// Sole is set if no other peer could do the work in Peer's place.
	Sole bool
}

// A Target is scripts with their coins. It never changes, and equal targets are
// the same value, so a source may keep what it has built for one.
type Target interface {
	// Size is about the number of scripts and coins. Everything reports whether those are
	// all that are watched, with all their coins.
	Size() int
	Everything() bool

	// Scripts yields bytes that the caller may keep, and Outpoints those that are
	// awaited now.
	Scripts() iter.Seq[[]byte]
	Outpoints() iter.Seq[wire.OutPoint]

	// Pays reports whether a payment to script in a block at height belongs to
	// the target, and Awaits whether a spend of the outpoint does.
	Pays(script []byte, height int32) bool
	Awaits(Awaited) bool

	// Has reports whether a search for the target adds to that coverage.
	Has(*coverage.Coverage) bool
}

// Awaited is an outpoint that may be spent from Height on.
type Awaited struct {
	wire.OutPoint
	Height int32
	Script []byte // nil unless it is a coin of ours
}

// News is a change to the ledger.
type News struct {
	Confirmed *wallet.Record // may be nil
	Awaited   []Awaited
	Released  []wire.OutPoint // no longer awaited
}

// A Finding is what a source has learned.
type Finding struct {
	// Txs are proven to be in the block at Height: Txs[i] is Tree.Matches[i].
	// Tree is nil if there are none, and Block is set if they are all.
	Height int32
	Tree   *filterload.Tree
	Txs    []*wire.MsgTx
	Block  *wire.MsgBlock

	// By these words, the blocks of Searched hold nothing for Target but Txs and
	// what was reported before. There may be no such blocks.
	Target   Target
	Searched coverage.Range
	Words    []coverage.Word
	Seal     *coverage.Seal
}

// Ledger is what a source may read of the ledger.
type Ledger interface {
	Record(id chainhash.Hash) *wallet.Record
	Status(id chainhash.Hash) wallet.Status
	MinedAt(id chainhash.Hash) (height int32, ok bool)
	CoinScript(op wire.OutPoint) []byte
	Awaits(op wire.OutPoint) bool

	// Found returns transactions known to be in the block at height: at least
	// those that were found lately.
	Found(height int32) []*wallet.Record

	// Contested returns the heights after which a pending transaction may have a
	// rival that spends a stranger's coin.
	Contested() []int32
}

// Chain names the blocks of the best chain.
type Chain interface {
	Hash(height int32) chainhash.Hash
}

// WorkAhead is how much work a peer is given. A new block has to wait for it, and
// a reorg wastes it.
const WorkAhead = time.Second

// Env is what a source works with.
type Env struct {
	Chain  Chain
	Ledger Ledger
	Peers  *roster.Roster
	Stats  *Stats
}

// Stats counts the work that sources have done.
type Stats struct {
	MerkleBlocks, CompactFilters, WholeBlocks int64
	FilterLoads, FilterAdds                   int64

	// FalsePositives are transactions (bloom) or blocks (compact) that matched
	// by chance. FollowOns are the further matches caused by spends of their
	// outputs, and Unjustified those that no honest peer would have made.
	FalsePositives, FollowOns, Unjustified int64

	// Exposure is the sum, over transactions (bloom) or blocks (compact) that
	// were tested, of the chance that one trial matches.
	Exposure float64

	// Transactions counts those of whole blocks, and Trials estimates how many
	// BIP37 trials they make.
	Transactions, Trials int64

	// BlockSize is that of recent blocks without their witnesses, in bytes.
	BlockSize Average
}

// An Average follows a quantity, weighing recent values most. It is 0 at first.
type Average float64

// Add takes one more value.
func (a *Average) Add(value float64) {
	if *a == 0 {
		*a = Average(value)
	}
	*a += (Average(value) - *a) / 16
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
	jobs = append(jobs, job)
	copy(jobs[at+1:], jobs[at:])
	jobs[at] = job
	return jobs
}
