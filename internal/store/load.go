package store

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/spvnode/spvnode/wallet"
)

// A Snapshot is all that a node holds in memory of its store.
type Snapshot struct {
	Height  int32 // of the last header
	Scanned int32 // the scan position: never above Height, and 0 before any scan

	Watches []wallet.Watch   // in the order first added
	Records []*wallet.Record // in chain order, then the unconfirmed as seen
	Labels  []wallet.Label   // by type and reference

	// Notes are the caller's blobs. A repair that loses headers alone keeps
	// them, though it may lower Height and Scanned. Any other drops them all,
	// and sets Scanned to 0.
	Notes map[string][]byte

	LastEvent uint64
	Repairs   []string // sentences for the user, if Open had to repair
}

// Load returns what is stored. The caller may keep and change it.
func (s *Store) Load() (Snapshot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return Snapshot{}, errClosed
	}
	snapshot := s.opened
	s.opened = nil
	if snapshot == nil {
		var err error
		if snapshot, err = s.read(); err != nil {
			return Snapshot{}, s.explain("reading", err)
		}
	}
	snapshot.Repairs = slices.Clone(s.repairs)
	return *snapshot, nil
}

// noCache keeps a long scan from emptying LevelDB's block cache.
func noCache() *opt.ReadOptions { return &opt.ReadOptions{DontFillCache: true} }

// read returns all but pages and events, if that is exactly what the head says.
func (s *Store) read() (*Snapshot, error) {
	l := loader{Snapshot: Snapshot{
		Height:    s.head.height,
		Scanned:   s.head.scanned,
		Notes:     make(map[string][]byte),
		LastEvent: s.head.lastEvent,
	}}
	l.watches = make([]numberedWatch, 0, min(s.head.lastWatch, 1<<20)) // at most this many were added
	var found digests
	it := s.db.NewIterator(&util.Range{Start: []byte{kindPageSum}, Limit: []byte{kindEvent}}, noCache())
	defer it.Release()
	for it.Next() {
		found.add(string(it.Key()), it.Value())
		if err := l.add(it.Key(), it.Value()); err != nil {
			return nil, err
		}
	}
	if err := it.Error(); err != nil {
		return nil, err
	}
	if found != s.head.digests {
		return nil, fmt.Errorf("%w: the database does not match its digest", ErrDamaged)
	}
	return l.finish(), nil
}

// A loader gathers a Snapshot from entries in any order.
type loader struct {
	Snapshot
	watches []numberedWatch
}

func (l *loader) add(key, value []byte) error {
	switch key[0] {
	case kindNote:
		l.Notes[string(key[1:])] = append([]byte{}, value...)
	case kindRecord, kindLocal:
		r, err := decodeRecord(value)
		if err == nil && r.Block != nil && r.Block.Height > l.Height {
			return fmt.Errorf("%w: transaction %s is above the last header", ErrDamaged, r.ID)
		}
		l.Records = append(l.Records, r)
		return err
	case kindLabel:
		label, err := decodeLabel(value)
		l.Labels = append(l.Labels, label)
		return err
	case kindWatch:
		w, err := decodeWatch(value)
		l.watches = append(l.watches, w)
		return err
	}
	return nil
}

func (l *loader) finish() *Snapshot {
	snapshot := l.Snapshot
	slices.SortFunc(l.watches, func(a, b numberedWatch) int { return cmp.Compare(a.number, b.number) })
	snapshot.Watches = slices.Grow(snapshot.Watches, len(l.watches))
	for i := range l.watches {
		snapshot.Watches = append(snapshot.Watches, l.watches[i].Watch)
	}
	slices.SortFunc(snapshot.Labels, func(a, b wallet.Label) int {
		return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Ref, b.Ref))
	})
	slices.SortFunc(snapshot.Records, func(a, b *wallet.Record) int {
		return cmp.Or(cmp.Compare(position(a), position(b)), cmp.Compare(a.Seen, b.Seen), bytes.Compare(a.ID[:], b.ID[:]))
	})
	return &snapshot
}

func position(r *wallet.Record) uint64 {
	if r.Block == nil {
		return math.MaxUint64
	}
	return uint64(r.Block.Height)<<32 | uint64(r.Block.Index)
}
