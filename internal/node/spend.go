package node

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// Spendable returns the named wallet, or all, for checking and explaining transactions.
func (s *State) Spendable(name string) *spend.Wallet {
	height := s.Chain.Height()
	return &spend.Wallet{
		Name:    name,
		Net:     s.Params,
		Ledger:  s.Ledger,
		Height:  height,
		TipTime: s.Chain.Header(height).Timestamp,
		Now:     time.Now(),
	}
}

// Payer returns the wallet to spend from: the named one, or else the one of the
// candidates that must be meant.
func (s *State) Payer(name string, candidates []string) (*spend.Wallet, error) {
	switch {
	case name != "":
	case len(candidates) == 0:
		return nil, NotFound(advice.Add(errors.New("no watched wallet could pay for this"), "see `spvnode watch list`"))
	case len(candidates) == 1:
		name = candidates[0]
	case slices.Contains(candidates, DefaultWallet):
		name = DefaultWallet
	default:
		err := fmt.Errorf("there are several wallets (%.200s), and none was named", strings.Join(candidates, ", "))
		return nil, advice.Add(err, "give --wallet")
	}
	if err := s.CheckWallet(name); err != nil {
		return nil, err
	}
	if !s.Synced(name) {
		err := fmt.Errorf("wallet %q is not synced, so its coins may be spent already", name)
		return nil, advice.Add(err, "run `spvnode sync` first")
	}
	w := s.Spendable(name)
	w.Random = s.Random()
	w.Drafts = &s.drafts
	for l := range s.Labels.All() {
		w.Frozen.Add(l)
	}
	return w, nil
}

// RememberDraft takes note of a draft, and adds to b what must be stored.
func (s *State) RememberDraft(b *store.Batch, draft *spend.Draft) error {
	s.drafts.Add(draft)
	note, err := s.drafts.Encode()
	b.Notes[draftsNote] = note
	return err
}

// Broadcast stores a signed transaction or PSBT as pending, to be announced until
// it is mined.
func (n *Node) Broadcast(raw []byte) (txid string, err error) {
	if spend.IsPSBT(raw) {
		return n.BroadcastPSBT(raw)
	}
	tx, err := spend.ReadTx(raw)
	if err != nil {
		return "", Invalid(err)
	}
	return n.submit(func(w *spend.Wallet) (*wire.MsgTx, error) { return tx, w.Check(tx) })
}

// BroadcastPSBT is [Node.Broadcast] for signed copies of one PSBT.
func (n *Node) BroadcastPSBT(psbts ...[]byte) (txid string, err error) {
	return n.submit(func(w *spend.Wallet) (*wire.MsgTx, error) { return w.Finish(psbts...) })
}

// submit stores the transaction that checked returns.
func (n *Node) submit(checked func(*spend.Wallet) (*wire.MsgTx, error)) (txid string, err error) {
	return Update(n, func(s *State, b *store.Batch) (string, error) {
		tx, err := checked(s.Spendable(""))
		if err != nil {
			return "", Invalid(err)
		}
		if err := s.Scanner.Broadcast(time.Now(), tx); err != nil {
			return "", Invalid(err)
		}
		b.Durable = true
		return tx.TxID(), nil
	})
}
