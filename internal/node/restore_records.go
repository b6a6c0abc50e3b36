package node

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/orders"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
)

// This file merges what a backup has besides watches.

func (m *merge) addItems(s *State) error {
	m.result.Items = make(map[string]int)
	for _, item := range m.backup.Items {
		if item.Collection == pendingSkips {
			continue // skipAddresses decides on these anew
		}
		current, err := s.Store.Get(item.Collection, item.Key)
		if err != nil {
			return s.fail(err)
		}
		if current != nil {
			if !bytes.Equal(current, item.Value) {
				m.result.Kept++
			}
			continue
		}
		if item.Collection == orderCollections[orders.Records] {
			admitted, err := m.admitOrder(s, item)
			if err != nil {
				return err
			}
			if !admitted {
				continue
			}
		}
		m.batch.Items = append(m.batch.Items, item)
		m.batch.EmptyDerived = true
		m.result.Items[item.Collection.Name()]++
	}
	return nil
}

// admitOrder leaves out one whose address belongs to another order here, or a single
// payment would pay both.
func (m *merge) admitOrder(s *State, item store.Item) (bool, error) {
	var order orders.Order
	if err := json.Unmarshal(item.Value, &order); err != nil {
		return false, Invalid(fmt.Errorf("nothing was restored, as the backup's order %q is unreadable: %w", item.Key, err))
	}
	other := s.orders.IDOf(order.Script)
	if other == "" {
		return true, nil
	}
	m.result.Kept++
	m.result.Notes = append(m.result.Notes, fmt.Sprintf("order %q was not restored, as its address %s was given "+
		"again here, to order %q: a payment for either counts for that one, so find out who paid",
		order.ID, order.Address, other))
	return false, nil
}

// screenLabels takes them as they were stored, even those that an older version did not
// check, but for any secret in them.
func (m *merge) screenLabels() {
	withSecrets := 0
	for _, saved := range m.backup.Labels {
		screened := label.WithoutSecrets(saved)
		if screened != saved {
			withSecrets++
		}
		if !label.IsRemoval(screened) {
			m.labels = append(m.labels, screened)
		}
	}
	if withSecrets > 0 {
		m.result.Notes = append(m.result.Notes, fmt.Sprintf("what looks like a private key or a seed phrase was left "+
			"out of %s: whoever has read this backup may be able to spend with it", units.Plural(withSecrets, "label")))
	}
}

func (m *merge) addLabels(s *State) {
	var changed []wallet.Label
	for _, saved := range m.labels {
		current, _ := s.Labels.Find(saved)
		merged := s.mergeLabel(current, saved)
		if merged != current {
			changed = append(changed, merged)
		}
		textDiffers := saved.Label != "" && merged.Label != saved.Label
		if textDiffers || label.IsFrozen(merged) != label.IsFrozen(saved) {
			m.result.Kept++
		}
	}
	m.batch.Labels = s.Labels.Put(changed...)
	m.result.Labels = len(changed)
}

// mergeLabel fills in the text and the freezing each by itself, as they share a record
// only because BIP329 has it so. It never unfreezes a coin.
func (s *State) mergeLabel(current, saved wallet.Label) wallet.Label {
	merged := current
	if merged.Label == "" {
		merged.Label = saved.Label
		merged.Origin = cmp.Or(merged.Origin, saved.Origin)
	}
	if merged.Spendable == nil && (label.IsFrozen(saved) || !s.isFrozenCoin(current)) {
		merged.Spendable = saved.Spendable
	}
	return merged
}

// isFrozenCoin reports whether l is of a coin that is frozen, if only by its address.
func (s *State) isFrozenCoin(l wallet.Label) bool {
	coin, err := spend.ParseCoin(l.Ref)
	if l.Type != "output" || err != nil {
		return false
	}
	return spend.IsFrozen(s.Labels, coin, wallet.Address(s.Ledger.CoinScript(coin), s.Params))
}

// abandoned has an empty item for each broadcast of ours that the user gave up, by its
// ID, so that no restore sends it again.
var abandoned = store.UserCollection("abandoned")

// rememberAbandoned is called before a transaction leaves the ledger with its descendants.
func (s *State) rememberAbandoned(b *store.Batch, id chainhash.Hash) {
	for _, member := range append(s.Ledger.Descendants(id), id) {
		if r := s.Ledger.Record(member); r != nil && r.Local {
			b.Put(abandoned, member.String(), nil)
		}
	}
}

// addTransactions stores them as they were. Broadcasting them anew would revive those
// that were refused or have expired.
func (m *merge) addTransactions(s *State, isOwn bool) error {
	if isOwn && m.result.Watches == 0 {
		return nil // any that this store no longer has were given up on purpose
	}
	for _, r := range m.backup.Transactions {
		mark, err := s.Store.Get(abandoned, r.ID.String())
		if err != nil {
			return err
		}
		if mark == nil && s.Ledger.Record(r.ID) == nil {
			m.batch.Records = append(m.batch.Records, r)
		}
	}
	m.result.Transactions = len(m.batch.Records)
	return nil
}
