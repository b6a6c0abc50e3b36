package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// A Target is what a payment is looked for at: a script, or else a transaction.
type Target struct {
	Script []byte
	TxID   chainhash.Hash
}

// A WaitRequest describes a payment to wait for. The root package documents the fields.
type WaitRequest struct {
	Target               string
	Amount               int64
	Confirmations        int32
	DefaultConfirmations int32
	AcceptPending        bool
}

// Terms fills in what the request leaves open. order is nil unless the target has one.
func (r WaitRequest) Terms(order *paid.Terms) (paid.Terms, error) {
	switch {
	case r.Confirmations < 0 || r.DefaultConfirmations < 0:
		return paid.Terms{}, ErrNegativeDepth
	case r.AcceptPending && r.Confirmations > 0:
		return paid.Terms{}, errors.New("a wait for confirmations cannot accept a pending payment")
	case r.Amount < 0:
		return paid.Terms{}, errors.New("an amount cannot be negative")
	}
	defaults := paid.Terms{Confirmations: r.DefaultConfirmations}
	if order != nil {
		defaults = *order
	} else if r.Amount == 0 {
		asked, err := spend.AmountOf(r.Target)
		if err != nil {
			return paid.Terms{}, err
		}
		defaults.Amount = asked
	}
	if r.AcceptPending {
		defaults.Confirmations = 0
	}
	return paid.Terms{
		Amount:        cmp.Or(r.Amount, defaults.Amount),
		Confirmations: cmp.Or(r.Confirmations, defaults.Confirmations),
	}, nil
}

// AwaitPayment returns once target is paid on those terms, or fails once it is a
// transaction that has lost. If ctx ends first, it returns how things stand with the
// context's error.
func (n *Node) AwaitPayment(ctx context.Context, target Target, terms paid.Terms) (paid.Verdict, error) {
	var verdict paid.Verdict
	var lost error
	isDecided := func(s *State) (bool, error) {
		facts, err := s.factsOf(target)
		verdict = paid.Judge(terms, facts)
		lost = s.checkNotLost(target)
		return verdict.Paid || lost != nil, err
	}
	if err := n.Wait(ctx, isDecided); err != nil {
		verdict.Paid = false
		return verdict, err
	}
	// That may be the word of the last sync. If a run is starting, it decides instead.
	n.awaitStartingRun(ctx)
	err := n.Wait(ctx, isDecided)
	err = cmp.Or(err, lost)
	verdict.Paid = err == nil
	return verdict, err
}

// checkNotLost fails if target is a transaction that lost to a block of a trusted
// chain, or to a broadcast of ours that a peer holds. Another pending rival decides
// nothing, since a peer can invent one.
func (s *State) checkNotLost(target Target) error {
	if target.Script != nil {
		return nil
	}
	outcome := s.Ledger.Outcome(target.TxID)
	inBlock := outcome.State == ledger.StateConflicted && paid.IsCurrent(trustedScan{s})
	switch {
	case inBlock && outcome.LostTo == nil:
		return NotFound(fmt.Errorf("transaction %s cannot be mined, as a reorg undid its coinbase", target.TxID))
	case inBlock:
		return NotFound(fmt.Errorf("transaction %s has lost to %s, which is confirmed", target.TxID, outcome.LostTo))
	case outcome.State == ledger.StateReplaced && s.isOursAndHeld(*outcome.LostTo):
		return NotFound(fmt.Errorf("transaction %s was replaced by our broadcast %s", target.TxID, outcome.LostTo))
	}
	return nil
}

func (s *State) isOursAndHeld(id chainhash.Hash) bool {
	return s.Ledger.Outcome(id).Held && s.Ledger.Record(id).Local
}

func (s *State) factsOf(target Target) (paid.Facts, error) {
	view := s.View("")
	if target.Script == nil {
		entry, known := view.Entry(target.TxID)
		if !known {
			return paid.Facts{}, nil
		}
		return paid.OfTransaction(trustedScan{s}, view, entry), nil
	}
	if _, watched := view.Place(target.Script); !watched {
		err := fmt.Errorf("%s is not watched, so no payment to it would be seen", wallet.Address(target.Script, s.Params))
		return paid.Facts{}, NotFound(advice.Add(err, "add it with `spvnode watch add`"))
	}
	return paid.OfScript(trustedScan{s}, view, target.Script), nil
}
