package ledgertest

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// Memory is a [ledger.Storage] without a disk. Its zero value is empty.
type Memory struct {
	watches map[watchKey]orderedWatch
	records map[chainhash.Hash]wallet.Record
	scripts map[string][]byte
	added   uint64
}

type watchKey struct{ wallet, descriptor string }

func keyOf(w wallet.Watch) watchKey { return watchKey{wallet: w.Wallet, descriptor: w.Descriptor} }

type orderedWatch struct {
	wallet.Watch
	order uint64
}

// Apply stores changes.
func (m *Memory) Apply(c ledger.Changes) {
	if m.watches == nil {
		m.watches = make(map[watchKey]orderedWatch)
		m.records = make(map[chainhash.Hash]wallet.Record)
		m.scripts = make(map[string][]byte)
	}
	for _, w := range c.Unwatched {
		delete(m.watches, keyOf(w))
	}
	for _, w := range c.Watches {
		key := keyOf(w)
		old, known := m.watches[key]
		if !known {
			m.added++
			old.order = m.added
		}
		m.watches[key] = orderedWatch{Watch: w, order: old.order}
	}
	for _, id := range c.Forgotten {
		delete(m.records, id)
	}
	for _, r := range c.Records {
		m.records[r.ID] = *r
	}
	maps.Copy(m.scripts, c.Scripts)
}

// Clone returns a copy that later changes to m leave alone.
func (m *Memory) Clone() *Memory {
	return &Memory{
		watches: maps.Clone(m.watches),
		records: maps.Clone(m.records),
		scripts: maps.Clone(m.scripts),
		added:   m.added,
	}
}

// Watches implements [ledger.Storage].
func (m *Memory) Watches(each func(uint64, wallet.Watch) error) error {
	newestFirst := func(a, b orderedWatch) int { return cmp.Compare(b.order, a.order) }
	for _, w := range slices.SortedFunc(maps.Values(m.watches), newestFirst) {
		if err := each(w.order, w.Watch); err != nil {
			return err
		}
	}
	return nil
}

// Records implements [ledger.Storage].
func (m *Memory) Records(each func(*wallet.Record)) error {
	byID := func(a, b chainhash.Hash) int { return bytes.Compare(a[:], b[:]) }
	for _, id := range slices.SortedFunc(maps.Keys(m.records), byID) {
		each(new(m.records[id]))
	}
	return nil
}

// Record implements [ledger.Storage].
func (m *Memory) Record(id chainhash.Hash) (*wallet.Record, error) {
	r, ok := m.records[id]
	if !ok {
		return nil, errors.New("it is not stored")
	}
	return &r, nil
}

// Scripts implements [ledger.Storage].
func (m *Memory) Scripts(descriptor string) ([]byte, error) { return m.scripts[descriptor], nil }
