package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/wallet"
)

// OpenLazily is [Open] for a caller that reads watches, transactions and derived
// scripts through the methods in this file. [Store.Load] leaves them out, and
// transactions are checked only when they are read.
func OpenLazily(dir, network string) (*Store, error) {
	return (&Store{dir: dir, network: network, disk: realDisk, lazy: true}).open()
}

// reading runs f on the open database, and has any damage that it finds repaired.
func reading[T any](s *Store, f func() (T, error)) (result T, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return result, errClosed
	}
	result, err = f()
	return result, s.explain("reading", err)
}

// Watches calls each with every watch, in no useful order, and a number that is
// greater for one added later. It stops at each's first error, and returns it.
func (s *Store) Watches(each func(order uint64, w wallet.Watch) error) error {
	refusal, err := reading(s, func() (refusal, err error) {
		err = s.db.each(string(kindWatch), string(kindWatch+1), func(_, value []byte) error {
			w, err := decodeWatch(value)
			if err == nil && refusal == nil {
				refusal = each(w.number, w.Watch)
			}
			return err
		})
		return refusal, err
	})
	if err != nil {
		return err
	}
	return refusal
}

// Records calls each with every transaction, and fails unless they are exactly
// those that were committed.
func (s *Store) Records(each func(*wallet.Record)) error {
	_, err := reading(s, func() (found digests, err error) {
		visit := func(key, value []byte) error {
			found.add(string(key), value)
			r, err := s.head.decodeRecord(value)
			if err == nil {
				each(r)
			}
			return err
		}
		for _, kind := range [...]rune{kindRecord, kindLocal} {
			if err := s.db.each(string(kind), string(kind+1), visit); err != nil {
				return found, err
			}
		}
		if found.records != s.head.records {
			return found, errDigest
		}
		return found, nil
	})
	return err
}

// Record returns a transaction that was committed. If it is not there, that is damage.
func (s *Store) Record(id chainhash.Hash) (*wallet.Record, error) {
	return reading(s, func() (*wallet.Record, error) {
		for _, kind := range [...]byte{kindRecord, kindLocal} {
			if value, err := s.db.get(namedKey(kind, id[:])); err != nil {
				return nil, err
			} else if value != nil {
				return decodeRecord(value)
			}
		}
		return nil, fmt.Errorf("%w: transaction %s is missing", ErrDamaged, id)
	})
}

// ScriptsNote names the note that holds a descriptor's derived scripts.
func ScriptsNote(descriptor string) string {
	return fmt.Sprintf("%s%x", scriptsKeys[1:], sha256.Sum256([]byte(descriptor)))
}

// Scripts returns a descriptor's [ScriptsNote], or nil.
func (s *Store) Scripts(descriptor string) ([]byte, error) {
	return reading(s, func() ([]byte, error) { return s.db.get(namedKey(kindNote, []byte(ScriptsNote(descriptor)))) })
}

// PutSummary commits the caller's summary of the ledger.
func (s *Store) PutSummary(summary []byte) error { return s.amend(Batch{summary: summary}) }

// Summary returns the last one put, or nil if watches, labels or transactions
// have changed since.
func (s *Store) Summary() ([]byte, error) {
	return reading(s, func() ([]byte, error) {
		value, err := s.db.get(summaryKey)
		if len(value) < sealSize || !bytes.Equal(value[:sealSize], s.head.seal(value[sealSize:])) {
			return nil, err
		}
		return value[sealSize:], nil
	})
}

const sealSize = 8

// seal ties a summary to its own bytes and to the state that it sums up.
func (h *head) seal(summary []byte) []byte {
	state := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, h.user), h.records)
	return binary.BigEndian.AppendUint64(nil, xxh3.HashSeed(summary, xxh3.Hash(state)))
}
