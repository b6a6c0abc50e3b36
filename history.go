package spvnode

import (
	"cmp"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// A TxState says what became of a transaction. It refines a [wallet.Status].
type TxState string

// The states of a transaction, grouped by the status that they refine. More may be added.
const (
	TxConfirmed TxState = "confirmed"

	// These are pending. Only the first counts as money received.
	TxInMempool  TxState = "in_mempool" // a peer held it when peers were last heard on it
	TxSending    TxState = "sending"    // we announce it, and no peer is known to hold it
	TxUnverified TxState = "unverified" // a reorg undid it, and no peer has shown it since

	// These are dropped, and in no balance. The transaction is still valid, so it may
	// yet be mined.
	TxRefused TxState = "refused" // peers rejected our broadcast
	TxDropped TxState = "dropped" // peers no longer hold it
	TxExpired TxState = "expired" // no peer has held it for two weeks, and it is no longer announced

	// These are conflicted.
	TxReplaced   TxState = "replaced"   // it lost to another unconfirmed transaction
	TxConflicted TxState = "conflicted" // a block rules it out
)

// A Transaction is an entry of a wallet's history.
type Transaction struct {
	TxID   string        `json:"txid"`
	Height *int32        `json:"height"` // nil unless confirmed
	Net    int64         `json:"net_sat"`
	Status wallet.Status `json:"status"`
	Block  string        `json:"block,omitempty"`
	Time   time.Time     `json:"time"`            // the block's, or when it was seen
	Label  string        `json:"label,omitempty"` // its own, or else the first of its Payments'

	Confirmations int32        `json:"confirmations"`
	Addresses     List[string] `json:"addresses"`         // of the wallet, that it pays
	Fee           *int64       `json:"fee_sat,omitempty"` // nil unless every input's value is known

	// State refines Status. Reason quotes the peers that refused it, and LostTo is the
	// transaction that it lost to. If Ancestor is set, it was that one that was
	// refused, was dropped or lost, and this one builds on it.
	State    TxState `json:"state"`
	Reason   string  `json:"reason,omitempty"`
	LostTo   string  `json:"lost_to,omitempty"`
	Ancestor string  `json:"ancestor,omitempty"`

	// Payments are its outputs to the wallet, change included. If it spends the
	// wallet's coins, Recipients are all its other outputs; their Wallet is empty
	// unless another of this node's is paid.
	Payments   List[Receipt] `json:"payments"`
	Recipients List[Receipt] `json:"recipients"`

	// Wallets are all of this node's that it pays or spends, by name.
	Wallets List[WalletShare] `json:"wallets"`
}

// A WalletShare is a transaction's effect on one wallet.
type WalletShare struct {
	Wallet string `json:"wallet"`
	Net    int64  `json:"net_sat"`
}

// History returns the transactions of the named wallet, or of all, oldest first.
func (n *Node) History(name string) ([]Transaction, error) {
	history, _, err := n.HistoryPage(name, 0, -1)
	return history, err
}

// HistoryPage returns the last limit entries of [Node.History] that come before
// its last skip, and how many entries it has. A negative limit is no limit.
func (n *Node) HistoryPage(name string, skip, limit int) (page []Transaction, total int, err error) {
	return readPage(n, name, skip, func(a account) ([]Transaction, int) {
		entries, total := a.view().Page(skip, limit)
		return convertAll(entries, a.transaction), total
	})
}

func (a account) transaction(e ledger.Entry) Transaction {
	payments := a.receipts(e.ID, e.Paid)
	shares := convertAll(e.Shares, func(s ledger.Share) WalletShare { return WalletShare(s) })
	t := Transaction{
		TxID:          e.ID.String(),
		Net:           e.Net,
		Status:        e.Status,
		Time:          time.Unix(0, e.Seen).UTC().Truncate(time.Second),
		Confirmations: a.view().Confirmations(e.Block),
		Addresses:     listOf(distinctAddresses(payments)),
		Fee:           e.Fee,
		State:         TxState(e.Outcome.State),
		Reason:        e.Outcome.Reason,
		LostTo:        txidOrEmpty(e.Outcome.LostTo),
		Ancestor:      txidOrEmpty(e.Outcome.Ancestor),
		Payments:      listOf(payments),
		Recipients:    listOf(a.receipts(e.ID, e.Recipients)),
		Wallets:       listOf(shares),
	}
	if e.Block != nil {
		t.Height = new(e.Block.Height)
		t.Block = e.Block.Hash.String()
		t.Time = time.Unix(e.Block.Time, 0).UTC()
	}
	t.Label = a.Labels.OfTx(t.TxID)
	for _, p := range payments {
		t.Label = cmp.Or(t.Label, p.Label)
	}
	return t
}

func (a account) receipts(id chainhash.Hash, payments []ledger.Payment) []Receipt {
	return publicReceipts(events.OutputsOf(id, payments, a.Labels, a.Params))
}

func distinctAddresses(payments []Receipt) []string {
	var addresses []string
	listed := make(map[string]bool)
	for _, p := range payments {
		if p.Address != "" && !listed[p.Address] {
			listed[p.Address] = true
			addresses = append(addresses, p.Address)
		}
	}
	return addresses
}
