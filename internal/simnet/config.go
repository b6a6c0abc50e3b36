package simnet

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// Manners says which full node a session imitates where the two differ.
type Manners int

// The full nodes that a session can imitate.
const (
	Btcd Manners = iota
	Core
)

// Config describes a peer. The zero value is an honest btcd with BIP37 and
// BIP157 on.
type Config struct {
	Manners Manners
	Faults  Faults

	// Services replaces the service bits, which otherwise follow from the
	// three settings below. The peer serves what its bits offer.
	Services   wire.ServiceFlag
	NoBloom    bool // BIP37 off
	NoCFilters bool // BIP157 off
	Pruned     bool // keeps the last 288 blocks

	Syncing             bool // still in its initial download: gives no headers
	UploadTargetReached bool // Core: hangs up on a filtered or week-old block
	RejectTxs           bool // takes no relayed transaction

	UserAgent        string
	Addrs            []*wire.NetAddressV2 // the answer to getaddr
	MerkleBlockDelay time.Duration        // the Delay of each merkle block

	// SkipHandshake starts the session as if version (with relay off) and
	// verack had been exchanged.
	SkipHandshake bool
	// Record is where the session notes what it receives. Sessions may share
	// one; without it each has its own.
	Record *Record
}

// Faults are the ways in which a peer lies or fails. The zero value is honest.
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
	FalseMatches    bool  // marks every transaction of a block as a match
	InvalidHeaderAt int32 // the header at this height lacks proof of work
	FalseFilterAt   int32 // the compact filter at this height hides the block's payments; filter headers agree with it

	Stall        bool          // after After blocks or filters, answers nothing but pings
	Disconnect   bool          // after After blocks or filters, hangs up
	After        int           // blocks, merkle blocks and compact filters served until then
	StallHeaders bool          // never answers getheaders
	Trickle      time.Duration // waits this long before each block, merkle block and compact filter

	LoseAnnouncements int           // keeps quiet about this many new blocks
	Invented          []*wire.MsgTx // announces and serves these as pending

	FloodInv         bool // announces transactions and blocks that do not exist
	FloodTxs         bool // sends invented transactions, paying FloodScript if set
	FloodScript      []byte
	FloodUnrequested bool // sends blocks, merkle blocks, filters and addresses unasked
	FloodHeaders     bool // sends ever new valid branches with less work than the best chain
}

// Floods reports whether any flood is on.
func (f *Faults) Floods() bool {
	return f.FloodInv || f.FloodTxs || f.FloodUnrequested || f.FloodHeaders
}

// Record is what a peer has received.
type Record struct {
	Messages map[string]int        // counts by command
	Filters  []*wire.MsgFilterLoad // as they arrived
	Txs      []*wire.MsgTx         // relayed to the peer, accepted or not
	// Breaches describes what btcd or Bitcoin Core would have punished or
	// ignored, whichever of them the peer imitates. A good client leaves none.
	Breaches []string
}

// Reply is what a peer does next.
type Reply struct {
	Messages   []Outgoing
	Disconnect bool // after the messages
}

// Outgoing is a message to the client. Witnesses that must not travel are
// already removed, so it is always written with [wire.WitnessEncoding].
type Outgoing struct {
	Msg   wire.Message
	Delay time.Duration // a pause before it, which holds up all that follows
}

// Offered returns the service bits of a peer with this configuration.
func (c *Config) Offered() wire.ServiceFlag {
	if c.Services != 0 {
		return c.Services
	}
	services := wire.SFNodeWitness | wire.SFNodeNetworkLimited
	if !c.Pruned {
		services |= wire.SFNodeNetwork
	}
	if !c.NoBloom {
		services |= wire.SFNodeBloom
	}
	if !c.NoCFilters {
		services |= wire.SFNodeCF
	}
	return services
}
