package simnet

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// Software says which full node a session imitates where the two differ.
type Software int

// The full nodes that a session can imitate.
const (
	Btcd Software = iota
	Core
)

// Config describes a peer. The zero value is an honest btcd with BIP37 and
// BIP157 on.
type Config struct {
	Imitates Software
	Faults   Faults

	// Services replaces the service bits, which otherwise follow from the
	// three settings below. The peer serves what its bits offer.
	Services   wire.ServiceFlag
	NoBloom    bool // BIP37 off
	NoCFilters bool // BIP157 off
	Pruned     bool // keeps the last 288 blocks

	Syncing             bool // still in its initial download: gives no headers
	UploadTargetReached bool // Core: hangs up on mempool, and a filtered or week-old block
	RejectTxs           bool // takes no relayed transaction
	BlocksOnly          bool // has no mempool, says so, and hangs up on a transaction's announcement

	// MinFeeRate, in satoshis for 1,000 virtual bytes, is the least that a relayed
	// transaction must pay. Core tells it by feefilter.
	MinFeeRate int64

	UserAgent        string
	Addrs            []*wire.NetAddressV2 // the answer to getaddr
	MerkleBlockDelay time.Duration        // the Delay of each merkle block

	// SkipHandshake starts the session as if version and verack had been
	// exchanged, with ClientRelay as the client's relay flag.
	SkipHandshake, ClientRelay bool
	// Record is where the session notes what it receives. Sessions may share
	// one; without it each has its own.
	Record *Record
}

// Faults are the ways in which a peer lies or fails. testnet.Faults, which
// converts to this type, describes the fields.
type Faults struct {
	OmitAll, OmitSome, OmitSpends bool

	WithholdBodies, LateBodies, PingBeforeBodies, SkipSentBodies bool

	ForgeProofs, ForgeBlocks, StripWitnesses, FalseMatches bool
	InvalidHeaderAt, FalseFilterAt                         int32

	Stall, Disconnect bool
	After             int
	StallHeaders      bool
	Trickle           time.Duration

	Pause         time.Duration
	UnindexedFrom int32

	LoseAnnouncements int
	Invented          []*wire.MsgTx

	FloodInv, FloodTxs             bool
	FloodScript                    []byte
	FloodUnrequested, FloodHeaders bool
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
