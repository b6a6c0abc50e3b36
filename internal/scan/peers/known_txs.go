package peers

import (
	"encoding/binary"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// MaxKnownTxs bounds what is remembered of the transactions on one connection.
const MaxKnownTxs = 50_000

// KnownTxs are the transactions that a peer knows we have, because it sent them or we
// announced them. BIP37 lets it leave those out after a merkle block.
type KnownTxs struct {
	// Four bytes of a txid are enough to clear a peer of withholding it.
	prefixes map[uint32]struct{}
}

// Add notes a transaction. When the set is full, it starts again.
func (k *KnownTxs) Add(id chainhash.Hash) {
	if k.prefixes == nil || len(k.prefixes) >= MaxKnownTxs {
		k.prefixes = make(map[uint32]struct{})
	}
	k.prefixes[binary.LittleEndian.Uint32(id[:])] = struct{}{}
}

// Has reports whether a transaction was noted. It is seldom wrongly true.
func (k *KnownTxs) Has(id chainhash.Hash) bool {
	_, found := k.prefixes[binary.LittleEndian.Uint32(id[:])]
	return found
}
