package electrum

import (
	"context"
	"crypto/sha256"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// A ScriptHash is the SHA-256 of an output script.
type ScriptHash [sha256.Size]byte

// HashOf returns the hash of an output script.
func HashOf(script []byte) ScriptHash { return sha256.Sum256(script) }

// A Node is what the server needs of a node; [Open] gives one. It is safe for concurrent use.
type Node interface {
	Params() *chaincfg.Params

	// Read calls f with the node standing still, so f must be quick and must not
	// wait for anything. It fails once the node has failed or is closed.
	Read(f func(Snapshot)) error

	// Wait calls done as Read does, at once and whenever the node may have changed,
	// until it returns true or ctx ends.
	Wait(ctx context.Context, done func(Snapshot) bool) error

	// Changes returns what happened since the last call.
	Changes() Changes

	// Widen derives and scans more of each branch whose end the script is near.
	// It changes no balance.
	Widen(context.Context, ScriptHash) error

	// WidenUnscanned derives as far as wallets with a large gap limit look, on each
	// branch that costs little to scan again. One scan then serves them too.
	WidenUnscanned(context.Context) error

	// Broadcast stores a serialised transaction, to be announced until it is mined.
	Broadcast(raw []byte) error

	// Withdraw stops announcing a broadcast that no peer holds. It stays in the
	// node's own history.
	Withdraw(chainhash.Hash) error

	// Fees returns what is known without asking any peer. SampleFees asks them.
	Fees() (Fees, error)
	SampleFees(context.Context) error

	// Warn sets the server's warning in the node's status. Empty text clears it.
	Warn(text string)
}

// A Snapshot is the node at one moment. It is valid only during [Node.Read], but
// the transactions and placements that it returns never change.
type Snapshot interface {
	// Following reports whether the node has every header from the genesis block
	// to a tip that a live peer confirms, and has scanned up to it for at least
	// some of what it watches.
	Following() bool

	Height() int32
	Header(height int32) wire.BlockHeader

	Script(ScriptHash) Script

	// History returns, in any order, the confirmed and pending transactions that
	// pay or spend a script, and their outputs to it that no block spends. It reads
	// no disk, so the confirmed ones come without Msg and proof.
	History(script []byte) ([]Tx, []Coin)

	// Tx returns a confirmed or pending transaction of the ledger.
	Tx(id chainhash.Hash) (tx Tx, ok bool)

	// Outcome returns what became of any transaction of the ledger.
	Outcome(id chainhash.Hash) ledger.Outcome

	// Fee returns that of any transaction of the ledger, if its inputs' values are known.
	Fee(id chainhash.Hash) (fee int64, known bool)

	// Spenders returns the transactions of the ledger that spend a coin.
	Spenders(wire.OutPoint) []chainhash.Hash
}

// Script is what a node knows about a script hash.
type Script struct {
	Bytes []byte // nil unless it is watched

	// Scanned is set if its history is complete up to the tip. For a hash that is
	// not watched, it means that no scan is under way that could yet derive it.
	Scanned bool

	// NearEnd is set if few scripts follow it on a branch; see [Node.Widen].
	NearEnd bool
}

// A Tx is a transaction of the ledger.
type Tx struct {
	ID    chainhash.Hash
	Msg   *wire.MsgTx
	Block *wallet.Placement // nil unless confirmed
}

// A Coin is an output of a transaction.
type Coin struct {
	wire.OutPoint
	Value  int64
	Height int32 // 0 while pending
}

// Changes names the scripts whose history may have changed. It may name too many.
type Changes struct {
	Scripts []ScriptHash
	All     bool // any may have, or may have become watched
}

// Fees are rates in satoshis per virtual byte. The estimates are zero if there
// are none.
type Fees struct {
	Fast, Normal, Slow float64
	Minimum            float64 // that peers relay
	Outdated           bool    // [Node.SampleFees] would help
}
