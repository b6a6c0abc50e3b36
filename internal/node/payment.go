package node

import (
	"context"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// A Target is what a payment is looked for at: a script, or else a transaction.
type Target struct {
	Script []byte
	TxID   chainhash.Hash
}

// AwaitPayment returns once target is paid on those terms. If ctx ends first, it
// returns how things stand with the context's error.
func (n *Node) AwaitPayment(ctx context.Context, target Target, terms paid.Terms) (paid.Verdict, error) {
	var verdict paid.Verdict
	isPaid := func(s *State) (bool, error) {
		facts, err := s.factsOf(target)
		verdict = paid.Judge(terms, facts)
		return verdict.Paid, err
	}
	if err := n.Wait(ctx, isPaid); err != nil {
		verdict.Paid = false
		return verdict, err
	}
	n.awaitStartingRun(ctx)
	err := n.Wait(ctx, isPaid)
	verdict.Paid = err == nil
	return verdict, err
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
