package store

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/spvnode/spvnode/wallet"
)

// Lasting begins the names of the notes that are of use even when out of date.
const Lasting = "lasting/"

// A Snapshot is what a store holds besides headers, items, events and filters. See
// [OpenLazily] for what may be left out.
type Snapshot struct {
	Base    int32 // the lowest height that has a header
	Height  int32 // of the last header
	Scanned int32 // the scan position: never above Height, and 0 before any scan

	Watches []wallet.Watch   // in the order first added
	Records []*wallet.Record // in chain order, then the unconfirmed as seen
	Labels  []wallet.Label   // by type and reference

	// LabelsUnread is set if a lazy store left Labels out. [Store.Label] and [Store.Labels]
	// read them, and all have their usual spelling.
	LabelsUnread bool

	// Notes are the caller's blobs. A repair that loses headers alone keeps
	// them, though it may lower Height and Scanned. Any other drops all but
	// the [Lasting] ones, and sets Scanned to 0.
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
		snapshot, _, err = s.read()
		if err != nil {
			return Snapshot{}, s.explain("reading", err)
		}
	}
	snapshot.Repairs = slices.Clone(s.repairs)
	return *snapshot, nil
}

// read returns all but pages, items and events, if that is exactly what the head says,
// and its digests. A lazy store keeps less, and passes over what it can.
func (s *Store) read() (*Snapshot, digests, error) {
	l := loader{head: &s.head, lazy: s.lazy, Snapshot: Snapshot{
		Base:      s.head.base,
		Height:    s.head.height,
		Scanned:   s.head.scanned,
		Notes:     make(map[string][]byte),
		LastEvent: s.head.lastEvent,
	}}
	ranges, err := s.planReading(&l)
	if err != nil {
		return nil, digests{}, err
	}
	for _, keys := range ranges {
		if err := each(s.db, keys, l.add); err != nil {
			return nil, digests{}, err
		}
	}
	if !s.head.describes(l.found) {
		return nil, digests{}, errDigest
	}
	s.labels = l.tally
	return l.finish(), l.found, nil
}

// planReading returns the ranges to read, and tells l of what lies outside them.
func (s *Store) planReading(l *loader) ([]keyRange, error) {
	if !s.lazy || s.head.version < formatVersion {
		return []keyRange{kinds(kindPageSum, kindWatch)}, nil
	}
	afterScripts := string(util.BytesPrefix([]byte(scriptsPrefix)).Limit)
	ranges := []keyRange{
		{start: string(kindPageSum), limit: scriptsPrefix},
		{start: afterScripts, limit: string(kindNote + 1)},
		kinds(kindLocal, kindLocal),
		kinds(kindWatch, kindWatch),
	}
	l.found = digests{records: s.head.records, scripts: s.head.scripts}

	// Only a journal can lose an item or a label without an error, and a clean close leaves none.
	closedCleanly, err := s.db.wasClosedAt(&s.head)
	if !closedCleanly {
		return append(ranges,
			kinds(kindDerivedItem, kindDerivedItem), kinds(kindLabel, kindLabel), kinds(kindUserItem, kindUserItem),
		), err
	}
	l.found.userItems = s.head.userItems
	l.found.derivedItems = s.head.derivedItems

	tally, found, err := s.db.readLabelTally(&s.head)
	if !found || tally.digest == 0 { // if there are none, reading them spares every look-up
		return append(ranges, kinds(kindLabel, kindLabel)), err
	}
	l.tally = tally
	l.found.user = tally.digest
	l.LabelsUnread = true
	return ranges, nil
}

// A loader gathers a Snapshot from entries in any order.
type loader struct {
	Snapshot
	head    *head
	lazy    bool
	found   digests
	tally   labelTally
	watches []numberedWatch
}

func (l *loader) add(key, value []byte) error {
	l.found.add(string(key), value)
	switch key[0] {
	case kindLabel:
		label, err := decodeLabel(value)
		l.Labels = append(l.Labels, label)
		l.tally.digest += entrySum(string(key), value)
		l.tally.noteSpelling(label)
		return err
	case kindNote:
		if !l.lazy || !bytes.HasPrefix(key, []byte(scriptsPrefix)) {
			l.Notes[string(key[1:])] = append([]byte{}, value...)
		}
	case kindRecord, kindLocal:
		if !l.lazy {
			r, err := l.head.decodeRecord(value)
			l.Records = append(l.Records, r)
			return err
		}
	case kindWatch:
		if !l.lazy {
			w, err := decodeWatch(value)
			l.watches = append(l.watches, w)
			return err
		}
	}
	return nil
}

func (l *loader) finish() *Snapshot {
	snapshot := l.Snapshot
	if l.lazy { // it has no watches or records, and its caller indexes the labels
		return &snapshot
	}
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

// position orders records as in the chain, with the unconfirmed last.
func position(r *wallet.Record) uint64 {
	if r.Block == nil {
		return math.MaxUint64
	}
	return uint64(r.Block.Height)<<32 | uint64(r.Block.Index)
}
