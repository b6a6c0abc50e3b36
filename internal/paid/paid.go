// Package paid holds the one rule for saying that something is paid. Waiting for a
// payment, the settled event and orders all use it.
//
// A payment counts once it is deep enough. That is not yet a reason to say "paid",
// since a stored payment may have been undone while nobody was looking. So the node
// must also be following the network's tip, have searched every block for the
// addresses, and, for a pending payment, have heard from a peer that holds it.
package paid

import (
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
)

// Terms say what is owed.
type Terms struct {
	Amount        int64 // in satoshis; with 0, any payment will do
	Confirmations int32 // with 0, a pending payment will do
}

// A Scan is what the rule asks about the scan. Package node answers from the scanner,
// and from how its runs have gone.
type Scan interface {
	// Following reports whether the tip can be the network's: a live peer holds it,
	// peers have been heard, and the chain has the minimum work.
	Following() bool

	// Searched reports whether every block up to the tip was searched for a script, by as
	// many peers as the user demands. A further peer's check of old blocks can take hours,
	// and is not waited for: a confirmed payment has its proof.
	Searched(script []byte) bool
}

// Facts are all that the rule looks at.
type Facts struct {
	Receipts []ledger.Receipt // oldest first

	// Current is set if the scan is following the tip, and has searched for the scripts.
	Current bool
}

// OfScript returns the facts about the payments to a script.
func OfScript(scan Scan, view ledger.View, script []byte) Facts {
	return Facts{Receipts: view.Receipts(script), Current: IsCurrent(scan, script)}
}

// OfTransaction returns the facts about what a transaction pays to the wallet.
func OfTransaction(scan Scan, view ledger.View, entry ledger.Entry) Facts {
	receipt, counts := view.ReceiptOf(entry.ID)
	if !counts {
		return Facts{}
	}
	scripts := make([][]byte, len(entry.Paid))
	for i, payment := range entry.Paid {
		scripts[i] = payment.Script
	}
	return Facts{Receipts: []ledger.Receipt{receipt}, Current: IsCurrent(scan, scripts...)}
}

// IsCurrent returns [Facts.Current] for the given scripts.
func IsCurrent(scan Scan, scripts ...[]byte) bool {
	if !scan.Following() {
		return false
	}
	for _, script := range scripts {
		if !scan.Searched(script) {
			return false
		}
	}
	return true
}

// A Tally adds up payments.
type Tally struct {
	Amount int64
	TxIDs  []chainhash.Hash // oldest first
}

func (t *Tally) add(r ledger.Receipt) {
	t.Amount += r.Value
	// A transaction's outputs are next to each other.
	if len(t.TxIDs) == 0 || t.TxIDs[len(t.TxIDs)-1] != r.ID {
		t.TxIDs = append(t.TxIDs, r.ID)
	}
}

// Meets reports whether there is a payment, and the amount is enough.
func (t Tally) Meets(terms Terms) bool { return len(t.TxIDs) > 0 && t.Amount >= terms.Amount }

// A Verdict says how far a payment has come.
type Verdict struct {
	Paid bool

	Received Tally // all that is confirmed, or pending in a mempool
	Deep     Tally // the part of it that has enough confirmations

	// Confirmations is the depth of the shallowest payment in Deep, or 0.
	Confirmations int32
}

// Judge applies the rule.
func Judge(terms Terms, facts Facts) Verdict {
	var verdict Verdict
	var verified Tally
	for _, r := range facts.Receipts {
		confirmed := r.Confirmations > 0
		if !confirmed && !r.InMempool {
			continue
		}
		verdict.Received.add(r)
		if r.Confirmations < terms.Confirmations {
			continue
		}
		verdict.Deep.add(r)
		verdict.Confirmations = r.Confirmations // the last receipt is the shallowest
		if confirmed || r.Held {
			verified.add(r)
		}
	}
	verdict.Paid = facts.Current && verified.Meets(terms)
	return verdict
}
