package node

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// A SendRequest is what signers returned. The root package documents the fields.
type SendRequest struct {
	Tx           []byte
	PSBTs        [][]byte
	AllowHighFee bool
	Strict       bool
}

// Finalize checks all that [Node.Send] does, without the lock, and changes nothing.
func (n *Node) Finalize(ctx context.Context, r SendRequest) (*spend.Signed, error) {
	signed, err := WithWallet(ctx, n, "", func(ctx context.Context, w *spend.Wallet) (*spend.Signed, error) {
		if r.PSBTs == nil && !psbtfile.IsPSBT(r.Tx) {
			return w.CheckFinished(ctx, r.Tx, r.AllowHighFee)
		}
		copies := slices.Clip(r.PSBTs)
		if r.Tx != nil {
			copies = append(copies, r.Tx)
		}
		return w.Finish(ctx, copies, r.AllowHighFee)
	})
	if err == nil && r.Strict && len(signed.Alerts) > 0 {
		return nil, Invalid(fmt.Errorf("nothing was sent: %s", strings.Join(signed.Alerts, "; ")))
	}
	return signed, err
}

// Send stores a signed transaction as pending, to be announced until it is mined.
func (n *Node) Send(ctx context.Context, r SendRequest) (*spend.Signed, error) {
	signed, err := n.Finalize(ctx, r)
	if err != nil {
		return nil, err
	}
	return Update(n, func(s *State, b *store.Batch) (*spend.Signed, error) {
		if err := s.Scanner.Broadcast(time.Now(), signed.Tx); err != nil {
			return nil, Invalid(err)
		}
		b.Durable = true
		b.Delete(abandoned, signed.Tx.TxID())
		b.Labels = append(b.Labels, s.spendState().NoteSent(signed.Tx)...)
		return signed, s.fail(s.storeDrafts(b))
	})
}

// Broadcast is [Node.Send] for one signed transaction or PSBT.
func (n *Node) Broadcast(raw []byte) (txid string, err error) {
	signed, err := n.Send(context.Background(), SendRequest{Tx: raw})
	if err != nil {
		return "", err
	}
	return signed.Tx.TxID(), nil
}

// Abandon takes an unconfirmed transaction out of the ledger, with its descendants.
func (n *Node) Abandon(id chainhash.Hash) error {
	return n.Update(func(s *State, b *store.Batch) error {
		if r := s.Ledger.Record(id); r == nil || r.Block != nil {
			return NotFound(fmt.Errorf("the ledger has no unconfirmed transaction %s", id))
		}
		s.spendState().NoteAbandoned(id)
		s.rememberAbandoned(b, id)
		s.Scanner.Abandon(id)
		b.Durable = true
		return s.fail(s.storeDrafts(b))
	})
}

// noteSentDrafts looks among changed records for drafts that another program has sent,
// and adds their labels to b.
func (s *State) noteSentDrafts(b *store.Batch, records []*wallet.Record) error {
	found := false
	for _, r := range records {
		if spend.IsDrafted(&s.drafts, r.Tx) {
			b.Labels = append(b.Labels, s.spendState().NoteSent(r.Tx)...)
			found = true
		}
	}
	if !found {
		return nil
	}
	return s.storeDrafts(b)
}
