package store

import (
	"bytes"

	"github.com/syndtr/goleveldb/leveldb/util"
)

// KeptEvents is how many of the latest events are stored.
const KeptEvents = 100_000

// firstKept returns the number of the oldest event kept beside last.
func firstKept(last uint64) uint64 { return max(last, KeptEvents) - KeptEvents + 1 }

// Events returns up to limit consecutive events numbered above after, and the
// number of the first. That is above after+1 if some are gone: only the latest
// 100,000 are kept. With none to return, first is the next event's number.
// Damage ends the run, and is an error only once no sound event comes before it.
// Events does not wait for a Commit.
func (s *Store) Events(after uint64, limit int) (first uint64, events [][]byte, err error) {
	s.closing.RLock()
	defer s.closing.RUnlock()
	if s.closed {
		return 0, nil, errClosed
	}
	last := s.lastEvent.Load()
	first = last + 1
	if after >= last {
		return first, nil, nil
	}
	it := s.db.NewIterator(&util.Range{
		Start: []byte(numberedKey(kindEvent, max(after+1, firstKept(last)))),
		Limit: []byte(numberedKey(kindEvent, last+1)),
	}, nil)
	defer it.Release()
	for it.Next() {
		number, _ := keyNumber(it.Key())
		if len(events) == 0 {
			first = number
		}
		// A gap left by damage ends the run; the next call reports it.
		if len(events) >= limit || number != first+uint64(len(events)) {
			break
		}
		events = append(events, bytes.Clone(it.Value()))
	}
	if err := it.Error(); err != nil && len(events) == 0 {
		return 0, nil, s.explain("reading", err)
	}
	return first, events, nil
}
