// Package store keeps a node's state in one folder: block headers, what is
// watched, the ledger's transactions with their proofs, labels, events and a
// cache of compact filters.
//
// [Open] a folder, [Store.Load] it once, and then [Store.Commit] each [Batch] of
// changes. A batch is one atomic LevelDB write, so a crash leaves the state of
// some earlier commit.
//
// Each commit carries a digest of all that is stored, so Open notices whatever
// LevelDB lost. It then rebuilds the database from what is sound, lowers the
// scan position so that the rest is fetched again, and says so in
// [Snapshot.Repairs]. Header pages and events are checked when they are read.
// Damage to them gives [ErrDamaged], and the next Open repairs it.
//
// This package reads the whole ledger at once. To follow a wallet, use
// spvnode.Node, which reads only what it needs of the same folder.
package store

import (
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// The reasons for which a folder cannot be used. The errors that wrap them say
// what to do.
var (
	ErrLocked       = store.ErrLocked
	ErrWrongNetwork = store.ErrWrongNetwork
	ErrNewerFormat  = store.ErrNewerFormat
	ErrNotStore     = store.ErrNotStore
	ErrDamaged      = store.ErrDamaged
)

// A Store is an open folder. It is safe for concurrent use.
type Store struct {
	folder   *store.Store
	eventIDs *store.EventIDs // a pointer, which keeps Store comparable
}

// A Snapshot is all that a store holds besides headers, events and filters.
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

	// LastEvent is one below the next event's number. The numbers jump ahead after a
	// restore, or a repair that may have lost the latest events.
	LastEvent uint64

	Repairs []string // sentences for the user, if Open had to repair
}

// A Batch is a set of changes that are stored together or not at all. Removals
// are applied before puts.
type Batch struct {
	// Height and Scanned are always set. Pages above Height are dropped.
	Height, Scanned int32
	Pages           map[int32][]byte // header pages by index

	Watches   []wallet.Watch // put
	Unwatched []wallet.Watch
	Records   []*wallet.Record // put
	Forgotten []chainhash.Hash
	Labels    []wallet.Label    // put; one with no Label and no Spendable is removed
	Notes     map[string][]byte // small blobs by name; nil removes

	Events  [][]byte         // appended, numbered from LastEvent+1
	Filters map[int32][]byte // compact filters by height; see [Store.KeepFilters]

	// Durable makes Commit wait for the disk. A change to what the user gave
	// always does. Other commits survive the process but not a power cut.
	Durable bool
}

// Open opens the store in dir, or creates it, for the owner's eyes only. It
// repairs what damage it can; see [Snapshot.Repairs].
func Open(dir, network string) (*Store, error) {
	folder, err := store.Open(dir, network)
	if err != nil {
		return nil, err
	}
	return &Store{folder: folder, eventIDs: new(folder.EventIDs())}, nil
}

// Load returns what is stored. The caller may keep and change it.
func (s *Store) Load() (Snapshot, error) {
	got, err := s.folder.Load()
	if err != nil {
		return Snapshot{}, err
	}
	return Snapshot{
		Height:    got.Height,
		Scanned:   got.Scanned,
		Watches:   got.Watches,
		Records:   got.Records,
		Labels:    got.Labels,
		Notes:     got.Notes,
		LastEvent: s.eventIDs.ID(got.LastEvent+1) - 1,
		Repairs:   got.Repairs,
	}, nil
}

// Commit stores b, and keeps no reference to it. After one failure every later
// Commit fails, since it would build on changes that were not stored.
func (s *Store) Commit(b *Batch) error {
	return s.folder.Commit(&store.Batch{
		Height:    b.Height,
		Scanned:   b.Scanned,
		Pages:     b.Pages,
		Watches:   b.Watches,
		Unwatched: b.Unwatched,
		Records:   b.Records,
		Forgotten: b.Forgotten,
		Labels:    b.Labels,
		Notes:     b.Notes,
		Events:    b.Events,
		Filters:   b.Filters,
		Durable:   b.Durable,
	})
}

// HeaderPage returns a page of headers as it was committed.
func (s *Store) HeaderPage(index int32) ([]byte, error) { return s.folder.HeaderPage(index) }

// Events returns up to limit consecutive events numbered above after, and the
// number of the first. That is above after+1 if some are gone: only the latest
// 100,000 are kept. With none to return, first is the next event's number.
// Events does not wait for a Commit.
func (s *Store) Events(after uint64, limit int) (first uint64, events [][]byte, err error) {
	number, events, err := s.folder.Events(s.eventIDs.Number(after), limit)
	if err != nil {
		return 0, nil, err
	}
	first = s.eventIDs.ID(number)
	for i := range uint64(len(events)) {
		if s.eventIDs.ID(number+i) != first+i {
			return first, events[:i], nil
		}
	}
	return first, events, nil
}

// Filter returns the compact filter last kept for height, or nil. It may be that
// of a block since replaced: the caller checks it against its filter header.
func (s *Store) Filter(height int32) []byte { return s.folder.Filter(height) }

// KeepFilters sets how many bytes of compact filters may be kept. Once they
// fill that, new ones are not kept; a limit below what is there drops the
// highest. Until it is called, no filter is added or dropped.
func (s *Store) KeepFilters(maxBytes int64) { s.folder.KeepFilters(maxBytes) }

// Close makes every commit durable and releases the folder. Closing again does
// nothing.
func (s *Store) Close() error { return s.folder.Close() }
