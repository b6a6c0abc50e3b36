package testnet

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// Faults are the ways in which a [Peer] lies or fails. The zero value is honest.
// Counts are kept for each connection.
type Faults struct {
	// Matches left out of merkle blocks, which stay valid, and out of
	// transaction announcements.
	OmitAll    bool
	OmitSome   bool // the first, third, fifth and so on
	OmitSpends bool // those that spend an outpoint in the filter

	WithholdBodies   bool // marks transactions in merkle blocks but never sends them
	LateBodies       bool // sends them only after its next pong or round of announcements
	PingBeforeBodies bool // legal: a ping between a merkle block and its transactions
	SkipSentBodies   bool // legal: leaves out transactions that this connection has carried

	ForgeProofs     bool  // merkle blocks prove an invented transaction against the wrong root
	ForgeBlocks     bool  // full blocks hold nothing but an invented transaction
	StripWitnesses  bool  // full blocks come without their witnesses, whatever was asked for
	FalseMatches    bool  // marks every transaction of a block as a match
	InvalidHeaderAt int32 // the header at this height lacks proof of work
	FalseFilterAt   int32 // the compact filter at this height hides the block's payments; filter headers agree with it

	Stall        bool          // after After blocks or filters, answers nothing but pings
	Disconnect   bool          // after After blocks or filters, hangs up
	After        int           // blocks, merkle blocks and compact filters served until then
	StallHeaders bool          // never answers getheaders
	Trickle      time.Duration // waits this long before each block, merkle block and compact filter

	Pause         time.Duration // legal: its next message comes this late, as while Core connects a block or flushes
	UnindexedFrom int32         // legal: ignores BIP157 requests that reach this height, as while Core builds its index

	LoseAnnouncements int           // keeps quiet about this many new blocks
	Invented          []*wire.MsgTx // announces and serves these as pending

	FloodInv         bool   // announces transactions and blocks that do not exist
	FloodTxs         bool   // sends invented transactions, paying FloodScript if set
	FloodScript      []byte // an output script
	FloodUnrequested bool   // sends blocks, merkle blocks, filters and addresses unasked
	FloodHeaders     bool   // sends ever new valid branches with less work than the best chain
}
