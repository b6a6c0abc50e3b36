package ledger

import (
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Storage reads back what [Ledger.Changes] reported. The records that it returns
// are the ledger's to keep and change.
type Storage interface {
	// Watches calls each with every watch, in any order, and a number that is
	// greater for one first stored later.
	Watches(each func(order uint64, w wallet.Watch) error) error

	// Records calls each with every record, in any order. It fails unless it
	// has read them all.
	Records(each func(*wallet.Record)) error

	// Record returns a record that was stored, and fails for any other.
	Record(id chainhash.Hash) (*wallet.Record, error)

	// Scripts returns the packed scripts of a descriptor, or nil.
	Scripts(descriptor string) ([]byte, error)
}
