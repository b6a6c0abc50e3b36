package plan

import (
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// Settings are the user's wishes.
type Settings struct {
	Methods    coverage.Method // those that the mode allows, the audit's aside
	CrossCheck int             // how many peers must answer; 0 means two where there are two
	Audit      bool
	MaxPeers   int // strangers at once

	// Private keeps the BIP37 filter from strangers, and from any peer that offers
	// compact filters.
	Private bool
}

// Want returns how many peers should answer for each block.
func (s *Settings) Want() int {
	if s.CrossCheck > 0 {
		return s.CrossCheck
	}
	return 2
}

// auto reports whether the mode leaves the choice of method to us.
func (s *Settings) auto() bool { return s.Methods == coverage.Merkle|coverage.Filter }

// A Snapshot is all that the plan depends on.
type Snapshot struct {
	Settings
	Network

	// The chain has the headers from Base to Tip.
	Base, Tip int32

	// Unmatchable is set if a watched script is one that BIP37 cannot match.
	Unmatchable bool

	// The rest is read only by [Next].
	Policy   coverage.Policy
	Groups   []Group
	Coins    int // about how many outpoints are awaited
	InFlight []Task
	Costs    Costs

	FilterRoom   int // how many blocks an assignment by compact filters may have
	WholeBacklog int // how many whole blocks are assigned
}

// Network is what is known of the peers.
type Network struct {
	Peers []Peer // in order of arrival

	// Expected has the identities of peers that are not connected but may soon be.
	Expected []string

	Lone         bool // the user named one peer, and there will be no other
	Named        int  // how many the user named, if no strangers are looked for
	NamedBanned  int  // how many of those were caught lying
	NamedStalled bool // one has stalled, and not served well since

	// FilterAllowance is how many more strangers may be shown the wallet's BIP37 filter.
	FilterAllowance int
}

// A Peer is one connection.
type Peer struct {
	ID       peers.ID
	Identity string
	Named    bool
	State    peers.State
	Speed    peers.Speed
	Age      time.Duration

	Methods      coverage.Method // that it offers and is believed by
	RefusesBIP37 bool
	MaySeeFilter bool // it is named, or has had the wallet's filter in this run
	KnowsWallet  bool // that, or it had one in an earlier run

	HeightsNow      coverage.Range // the blocks that it can be asked about now
	HeightsExpected coverage.Range // those, and any that it may have in a moment
	InFlight        int            // its requests about blocks
	CheckingHeader  bool           // it has been asked for a filter header

	Merkle MerkleLoad
}

// MerkleLoad is how much a peer can take on by BIP37.
type MerkleLoad struct {
	Backlog  int  // blocks assigned and not yet reported
	MaxDepth int  // the most that may be in flight
	Parts    int  // over how many filters its last assignment was split
	Paused   bool // its filter is lent to the mempool for a moment

	// AnswersPerConnection is how long its connections tend to last.
	AnswersPerConnection int
}

// A Group is scripts that are searched for together.
type Group struct {
	ID      int
	Heights coverage.Range // at which it matters
	Runs    coverage.Runs
	Size    int

	// GrewAt is the height of the payment that made a look-ahead grow and so started
	// the group, or 0.
	GrewAt int32

	// JoinsEarly lets it join a batch that starts a little below its first block. A hundred
	// searches from different heights would otherwise cut the work into a hundred pieces.
	JoinsEarly bool
}

// A Task is an assignment under way.
type Task struct {
	Peer   peers.ID
	Method coverage.Method
	coverage.Range
	Groups []int // by ID
	Urgent bool
}

// An Assignment is work for one peer.
type Assignment struct {
	// A Task without groups only measures the peer's speed, under a filter that matches
	// nothing.
	Task

	Until int32 // no block above it will be searched for these groups, or [coverage.Never]
	Depth int   // about how many requests the peer is to have in flight
	Sole  bool  // no other peer could do the work
}
