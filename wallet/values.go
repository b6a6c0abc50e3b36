package wallet

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A Watch is one descriptor followed for one named wallet. Wallet and
// Descriptor together identify it.
type Watch struct {
	Wallet     string
	Descriptor string // as [Descriptor.String] writes it
	Change     bool   // its addresses are not handed out for receiving

	// Birthday is the first height at which payments count. Where the user
	// gave a date, BirthTime holds it in Unix seconds and Birthday is
	// [Unresolved] until the headers tell the height.
	Birthday  int32
	BirthTime int64

	Gap     uint32 // unused indexes in a row that end discovery
	Range   uint32 // indexes below this count even beyond the gap
	Derived uint32 // indexes below this are being scanned for

	// Reserved is the number of indexes handed out for good. The gap begins
	// after them.
	Reserved uint32

	// Unplaced is set while Birthday is a height that the user gave, and
	// BirthTime may yet prove to be earlier.
	Unplaced bool

	// Exclusive is set if only this node gives out the addresses. Those that it
	// derives later then have no past to search.
	Exclusive bool
}

// Unresolved is the Birthday of a [Watch] whose date has no height yet.
const Unresolved int32 = -1

// Status says how far a transaction has come.
type Status string

// The statuses of a transaction.
const (
	Confirmed  Status = "confirmed"
	Pending    Status = "pending"
	Conflicted Status = "conflicted"
	Dropped    Status = "dropped" // peers no longer hold it, so it does not count
)

// A Record is a transaction that the ledger needs: one that pays or spends a
// watched script, or conflicts with one that does.
type Record struct {
	ID chainhash.Hash
	Tx *wire.MsgTx // with its witness only if Local

	// Block is nil while the transaction is unconfirmed.
	Block *Placement

	// Seen, in Unix nanoseconds, and SeenHeight tell when it was last
	// learned as unconfirmed. Of two rivals, the later one is pending.
	Seen       int64
	SeenHeight int32

	Local    bool   // broadcast by this node, so announced until mined
	Reported Status // what events last said of it; empty before the first

	// Memo is for the node's own use. A store keeps it as it is.
	Memo string
}

// A Placement ties a transaction to a block.
type Placement struct {
	Hash   chainhash.Hash
	Height int32
	Time   int64  // the block's timestamp, in Unix seconds
	Index  uint32 // position in the block
	Proof  []byte // a serialised merkle block naming this transaction alone
}

// A Label is a user's note on something, as BIP329 defines it. Type and Ref
// together identify it.
type Label struct {
	Type      string `json:"type"`
	Ref       string `json:"ref"`
	Label     string `json:"label"`
	Origin    string `json:"origin,omitempty"`
	Spendable *bool  `json:"spendable,omitempty"`
}
