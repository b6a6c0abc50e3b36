package ledger

import (
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/wallet"
)

// A recordCache reads records from the storage, and holds those that are on their
// way there.
type recordCache struct {
	storage  Storage
	unstored []*tx // changed since the last Changes
	storing  []*tx // were in the last Changes
	err      error // the first failure
}

// read returns t's record, or nil after a failure.
func (c *recordCache) read(t *tx) *wallet.Record {
	if t.record != nil || c.err != nil {
		return t.record
	}
	r, err := c.storage.Record(t.id)
	if err != nil {
		c.err = fmt.Errorf("reading transaction %s: %w", t.id, err)
	}
	return r
}

// edit brings t's record into memory, to be stored again. It returns false after
// a failure.
func (c *recordCache) edit(t *tx) bool {
	t.record = c.read(t)
	if t.record == nil {
		return false
	}
	c.mark(t)
	return true
}

// mark has t's record stored again, or removed if t is forgotten.
func (c *recordCache) mark(t *tx) {
	if !t.unstored {
		t.unstored = true
		c.unstored = append(c.unstored, t)
	}
}

// flush returns what to store, and lets go of the records that are stored by now.
func (c *recordCache) flush() (records []*wallet.Record, forgotten []chainhash.Hash) {
	for _, t := range c.storing {
		if t.block != nil && !t.unstored {
			t.record = nil
		}
	}
	for _, t := range c.unstored {
		t.unstored = false
		if t.forgotten() {
			forgotten = append(forgotten, t.id)
			continue
		}
		t.record.Memo = t.memo()
		records = append(records, t.record)
	}
	c.storing = c.unstored
	c.unstored = nil
	return records, forgotten
}
