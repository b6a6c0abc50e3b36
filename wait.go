package spvnode

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/orders"
	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/wallet"
)

// A WaitRequest describes a payment to wait for.
type WaitRequest struct {
	// Target is a watched address, its bitcoin: URI, or a transaction's id.
	Target string `json:"target"`

	// Amount is the least that the address must have received in all, or that the
	// transaction must pay to watched addresses. Zero means the price of the address's
	// order, or else the URI's amount, and without either accepts any payment.
	Amount int64 `json:"amount_sat,omitempty"`

	// Confirmations is how deep the payments must be. Zero means the depth of the
	// address's order, or else DefaultConfirmations. A depth of zero accepts pending
	// payments, which rest on a peer's word and may never be mined.
	Confirmations        int32 `json:"confirmations"`
	DefaultConfirmations int32 `json:"default_confirmations,omitempty"`

	// AcceptPending sets the depth to zero, even for an order.
	AcceptPending bool `json:"accept_pending,omitempty"`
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

	// Order is the address's, if it has one.
	Order *Order `json:"order,omitempty"`
}

// Wait returns once the request is met. If ctx ends first, it returns how things
// stand with the context's error. It contacts nobody, so call [Node.Run] meanwhile.
//
// A stored payment may have been undone since. So the node must be following the
// network's tip, with every block searched for the address, and a pending payment counts
// only once a peer has shown it in this run. Without a run, that is as of the last sync.
// A node that has just been opened first allows a second for Run to begin.
//
// A wait for a transaction fails with [ErrNotFound] once that has lost: to a confirmed
// one, or to a broadcast of ours that a peer holds. The error names the winner.
func (n *Node) Wait(ctx context.Context, request WaitRequest) (WaitResult, error) {
	target, err := parseTarget(request.Target, n.engine.Params)
	if err != nil {
		return WaitResult{}, invalid(err)
	}
	order, err := n.orderOf(target.Script)
	if err != nil {
		return WaitResult{}, err
	}
	terms, err := node.WaitRequest(request).Terms(order.terms())
	if err != nil {
		return WaitResult{}, invalid(err)
	}

	verdict, err := n.engine.AwaitPayment(ctx, target, terms)
	result := WaitResult{
		Done:          verdict.Paid,
		Received:      verdict.Deep.Amount,
		TxIDs:         convertAll(verdict.Deep.TxIDs, chainhash.Hash.String),
		Confirmations: verdict.Confirmations,
		Arriving:      verdict.Received.Amount - verdict.Deep.Amount,
		Order:         order,
	}
	if order != nil {
		if latest, err := n.orderOf(target.Script); err == nil { // the node may have been closed
			result.Order = latest
		}
	}
	return result, err
}

// orderOf returns the order that has the script, or nil.
func (n *Node) orderOf(script []byte) (*Order, error) {
	return node.ReadOrders(n.engine, func(_ *node.State, book *orders.Book) (*Order, error) {
		order, found := book.Get(book.IDOf(script))
		if !found {
			return nil, nil
		}
		return new(publicOrder(order)), nil
	})
}

// terms returns nil if o is.
func (o *Order) terms() *paid.Terms {
	if o == nil {
		return nil
	}
	return &paid.Terms{Amount: o.Amount, Confirmations: o.Confirmations}
}

func parseTarget(target string, net *chaincfg.Params) (node.Target, error) {
	if id, err := parseTxID(strings.TrimSpace(target)); err == nil {
		return node.Target{TxID: id}, nil
	}
	descriptors, _, err := wallet.ParseItem(target, net)
	if err != nil {
		return node.Target{}, fmt.Errorf("give an address or a transaction id: %w", err)
	}
	if !descriptor.IsAddress(descriptors[0].String()) {
		return node.Target{}, errors.New("give one address or a transaction id, not a key or a descriptor")
	}
	scripts, err := descriptors[0].Scripts(0)
	if err != nil {
		return node.Target{}, err
	}
	return node.Target{Script: scripts[0]}, nil
}

// WaitSynced returns once a running node has synced the named wallet, or all if
// name is empty. It may be called before [Node.Run] has started.
func (n *Node) WaitSynced(ctx context.Context, name string) error {
	return n.engine.Wait(ctx, func(s *node.State) (bool, error) {
		return s.Running() && s.Synced(name), s.CheckWallet(name)
	})
}
