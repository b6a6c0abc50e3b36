// Package mempool deals with unconfirmed transactions. A [Listener] takes those of the
// wallet from peers' mempools, and notices when peers no longer hold one. A
// [Broadcaster] announces our own until they are mined.
package mempool

import (
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// Ledger is what the package needs of the ledger.
type Ledger interface {
	Needs(tx *wire.MsgTx, height int32) bool
	Scans(script []byte, height int32) bool
	Status(id chainhash.Hash) wallet.Status
	Outcome(id chainhash.Hash) ledger.Outcome
	Fee(id chainhash.Hash) (fee int64, known bool)
	Pending() []*wallet.Record
	Outgoing() []*wallet.Record

	Offer(tx *wire.MsgTx, height int32, now time.Time) *wallet.Record
	MarkHeld(id chainhash.Hash, now time.Time)
	ForgetHolders()
	ForgetHoldersOf(id chainhash.Hash)
	MarkDropped(id chainhash.Hash)
	MarkRefused(id chainhash.Hash, reason string)
}

// Chain is what the package needs of the chain.
type Chain interface {
	Height() int32
}

func isTx(item *wire.InvVect) bool {
	return item.Type == wire.InvTypeTx || item.Type == wire.InvTypeWitnessTx
}

func txItem(id chainhash.Hash) *wire.InvVect { return wire.NewInvVect(wire.InvTypeTx, &id) }
