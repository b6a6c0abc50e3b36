package store

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/wallet"
)

// Watches calls visit with every watch, in no useful order, and a number that is
// greater for one added later. It stops at visit's first error, and returns it.
func (s *Store) Watches(visit func(order uint64, w wallet.Watch) error) error {
	var visitErr error // it is no damage to the store
	err := s.reading(func() error {
		return each(s.db, kinds(kindWatch, kindWatch), func(_, value []byte) error {
			w, err := decodeWatch(value)
			if err == nil && visitErr == nil {
				visitErr = visit(w.number, w.Watch)
			}
			return err
		})
	})
	return cmp.Or(err, visitErr)
}

// Records calls visit with every transaction, and fails unless they are exactly
// those that were committed.
func (s *Store) Records(visit func(*wallet.Record)) error {
	return s.reading(func() error {
		var found digests
		for _, kind := range [...]byte{kindRecord, kindLocal} {
			err := each(s.db, kinds(kind, kind), func(key, value []byte) error {
				found.add(string(key), value)
				r, err := s.head.decodeRecord(value)
				if err == nil {
					visit(r)
				}
				return err
			})
			if err != nil {
				return err
			}
		}
		if found.records != s.head.records {
			return errDigest
		}
		return nil
	})
}

// Record returns a transaction that was committed. If it is not there, that is damage.
func (s *Store) Record(id chainhash.Hash) (*wallet.Record, error) {
	var r *wallet.Record
	err := s.reading(func() error {
		for _, kind := range [...]byte{kindRecord, kindLocal} {
			value, err := s.db.get(transactionKey(kind, id))
			if err != nil {
				return err
			}
			if value != nil {
				r, err = decodeRecord(value)
				return err
			}
		}
		return fmt.Errorf("%w: transaction %s is missing", ErrDamaged, id)
	})
	return r, err
}

// ScriptsNote names the note that holds a descriptor's derived scripts.
func ScriptsNote(descriptor string) string {
	return fmt.Sprintf("%s%x", scriptsPrefix[1:], sha256.Sum256([]byte(descriptor)))
}

// Scripts returns a descriptor's [ScriptsNote], or nil.
func (s *Store) Scripts(descriptor string) ([]byte, error) {
	var scripts []byte
	err := s.reading(func() (err error) {
		scripts, err = s.db.get(noteKey(ScriptsNote(descriptor)))
		return err
	})
	return scripts, err
}

// PutSummary commits the caller's summary of the ledger.
func (s *Store) PutSummary(summary []byte) error { return s.amend(Batch{summary: summary}) }

// Summary returns the last one put, or nil if watches, labels or transactions
// have changed since.
func (s *Store) Summary() ([]byte, error) {
	var summary []byte
	err := s.reading(func() error {
		value, err := s.db.get(summaryKey)
		d := decoder{rest: value}
		sum := d.take(8)
		if !d.bad && bytes.Equal(sum, s.head.summarySum(d.rest)) {
			summary = d.rest
		}
		return err
	})
	return summary, err
}

// summarySum ties a summary to its own bytes and to the state that it sums up.
func (h *head) summarySum(summary []byte) []byte {
	return appendNumbers(nil, xxh3.HashSeed(summary, hashNumbers(h.user, h.records)))
}
