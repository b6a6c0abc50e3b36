package spvnode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// A WaitRequest describes a payment to wait for.
type WaitRequest struct {
	// Target is a watched address, its bitcoin: URI, or a transaction's id.
	Target string `json:"target"`

	// Amount is the least that the address must have received in all, or that the
	// transaction must pay to watched addresses. Zero means the URI's amount, and
	// without one accepts any payment.
	Amount int64 `json:"amount_sat,omitempty"`

	// Confirmations is how deep the payments must be. Zero accepts pending ones,
	// which rest on a peer's word and may never be mined.
	Confirmations int32 `json:"confirmations"`
}

// A WaitResult says how far a payment has come.
type WaitResult struct {
	Done bool `json:"done"`

	// Received is what has enough confirmations, and TxIDs are the transactions that
	// paid it. Confirmations is the depth of the shallowest, and 0 if there is none.
	Received      int64    `json:"received_sat"`
	TxIDs         []string `json:"txids"`
	Confirmations int32    `json:"confirmations"`

	// Arriving is what is pending or in a block, but not yet deep enough.
	Arriving int64 `json:"arriving_sat"`
}

// Wait returns once the request is met. If ctx ends first, it returns how things
// stand with the context's error. It contacts nobody, so call [Node.Run] meanwhile.
//
// A stored payment may have been undone since, so a running node first hears from
// its peers. One that is not running answers as of its last sync.
func (n *Node) Wait(ctx context.Context, request WaitRequest) (result WaitResult, err error) {
	receipts, err := parseTarget(request.Target, n.engine.Params)
	switch {
	case err != nil:
		return result, err
	case request.Confirmations < 0:
		return result, errNegativeDepth
	case request.Amount < 0:
		return result, invalid(errors.New("an amount cannot be negative"))
	case request.Amount == 0:
		if request.Amount, err = spend.AmountOf(request.Target); err != nil {
			return result, invalid(err)
		}
	}
	err = n.engine.Wait(ctx, func(s *node.State) (bool, error) {
		found, err := receipts(s.View(""))
		result = request.judge(found)
		if result.Done && s.Running() {
			result.Done = request.judge(slices.DeleteFunc(found, s.Unverified)).Done
		}
		return result.Done, err
	})
	return result, err
}

func (request WaitRequest) judge(receipts []ledger.Receipt) WaitResult {
	result := WaitResult{TxIDs: []string{}}
	for _, r := range receipts {
		if r.Confirmations < request.Confirmations {
			result.Arriving += r.Value
			continue
		}
		result.Received, result.Confirmations = result.Received+r.Value, r.Confirmations
		result.TxIDs = append(result.TxIDs, r.ID.String())
	}
	result.TxIDs = slices.Compact(result.TxIDs)
	result.Done = len(result.TxIDs) > 0 && result.Received >= request.Amount
	return result
}

// parseTarget returns the function that finds a target's payments, oldest first.
func parseTarget(target string, net *chaincfg.Params) (func(ledger.View) ([]ledger.Receipt, error), error) {
	if id, err := parseTxID(strings.TrimSpace(target)); err == nil {
		return func(v ledger.View) ([]ledger.Receipt, error) { return receiptOf(v, id), nil }, nil
	}
	descriptors, _, err := wallet.ParseItem(target, net)
	if err != nil {
		return nil, invalid(fmt.Errorf("give an address or a transaction id: %w", err))
	}
	if !strings.HasPrefix(descriptors[0].String(), "addr(") {
		return nil, invalid(errors.New("give one address or a transaction id, not a key or a descriptor"))
	}
	scripts, err := descriptors[0].Scripts(0)
	return func(v ledger.View) ([]ledger.Receipt, error) {
		if _, watched := v.Place(scripts[0]); !watched {
			err := fmt.Errorf("%s is not watched, so no payment to it would be seen", wallet.Address(scripts[0], net))
			return nil, notFound(advice.Add(err, "add it with `spvnode watch add`"))
		}
		return v.Receipts(scripts[0]), nil
	}, err
}

func receiptOf(v ledger.View, id chainhash.Hash) []ledger.Receipt {
	e, _ := v.Entry(id)
	if e.Status != wallet.Confirmed && e.Status != wallet.Pending {
		return nil
	}
	r := ledger.Receipt{ID: id, Confirmations: v.Confirmations(e.Block), Seen: e.Seen}
	for _, p := range e.Paid {
		r.Value += p.Value
	}
	return []ledger.Receipt{r}
}

// WaitSynced returns once a running node has synced the named wallet, or all if
// name is empty. It may be called before [Node.Run] has started.
func (n *Node) WaitSynced(ctx context.Context, name string) error {
	return n.engine.Wait(ctx, func(s *node.State) (bool, error) {
		return s.Running() && s.Synced(name), s.CheckWallet(name)
	})
}
