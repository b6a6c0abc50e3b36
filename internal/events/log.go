package events

import (
	"errors"
	"fmt"

	"github.com/spvnode/spvnode/internal/store"
)

// How many events are read from the store at once.
const (
	readPage   = 256
	replayPage = 1024
)

// ErrLost means that the events asked for are not stored.
var ErrLost = errors.New("events were lost")

// A LostError is an [ErrLost] that knows where the stored events go on.
type LostError struct {
	After  uint64 // the ID of the event that the reader had
	Next   uint64 // of the first stored event above that
	Latest uint64

	Missing uint64 // how many events between After and Next are no longer stored
}

func (e LostError) Error() string {
	return fmt.Sprintf("%v: cannot resume after event %d, as the latest is %d; read the history afresh",
		ErrLost, e.After, e.Latest)
}

func (e LostError) Unwrap() error { return ErrLost }

// A Log is the events of one open store, numbered from 1. Clients know them by
// IDs, which are the same until a restore or a repair makes them jump.
type Log struct {
	store      *store.Store
	ids        store.EventIDs
	lastAtOpen uint64
	last       uint64
	cursors    map[string]*Cursor // by name
	expectsAny bool               // see anyConsumer
}

// Open returns the log of a store that held snapshot.
func Open(s *store.Store, snapshot *store.Snapshot) (*Log, error) {
	l := &Log{
		store:      s,
		ids:        s.EventIDs(),
		lastAtOpen: snapshot.LastEvent,
		last:       snapshot.LastEvent,
		cursors:    make(map[string]*Cursor),
	}
	return l, l.loadCursors(snapshot.Notes)
}

// Last returns the number of the latest event, or 0.
func (l *Log) Last() uint64 { return l.last }

// ID returns the ID of the event with that number, and 0 for 0.
func (l *Log) ID(number uint64) uint64 { return l.ids.ID(number) }

// Number returns the number of the event with that ID, and 0 for 0. It fails with a
// [LostError] if no event of this log has had the ID.
func (l *Log) Number(id uint64) (uint64, error) {
	number := l.ids.Number(id)
	if number > l.last || l.ID(number) != id {
		return 0, LostError{After: id, Next: l.ID(min(number, l.last) + 1), Latest: l.ID(l.last)}
	}
	return number, nil
}

// Appended reports that count more events have been stored.
func (l *Log) Appended(count int) { l.last += uint64(count) }

// Replay calls visit with every stored event that can be read, oldest first.
func (l *Log) Replay(visit func(Event)) error {
	for after := uint64(0); after < l.last; {
		first, page, err := l.store.Events(after, replayPage)
		if err != nil || len(page) == 0 {
			return err
		}
		for i, data := range page {
			after = first + uint64(i)
			if event, err := decode(l.ids, after, data); err == nil {
				visit(event)
			}
		}
	}
	return nil
}

// A Reader reads a log without holding up its writer. It is safe for concurrent use.
type Reader struct {
	store *store.Store
	ids   store.EventIDs
	last  uint64
}

// Reader returns a reader of the events so far.
func (l *Log) Reader() Reader { return Reader{store: l.store, ids: l.ids, last: l.last} }

// After returns some of the events that follow the one with that number, and none if
// that is the latest.
func (r Reader) After(number uint64) ([]Event, error) {
	if number == r.last {
		return nil, nil
	}
	// An event that a power cut could still undo must not be seen: its number would be
	// given to another.
	if err := r.store.Sync(); err != nil {
		return nil, err
	}
	first, page, err := r.store.Events(number, readPage)
	if err != nil {
		return nil, err
	}
	if first != number+1 || number > r.last || len(page) == 0 {
		return nil, LostError{
			After:   r.ids.ID(number),
			Next:    r.ids.ID(first),
			Latest:  r.ids.ID(r.last),
			Missing: max(first, number+1) - (number + 1),
		}
	}
	// The store may be ahead of the log, by a commit that is under way.
	events := make([]Event, min(uint64(len(page)), r.last-number))
	for i := range events {
		events[i], err = decode(r.ids, first+uint64(i), page[i])
		if err != nil {
			return nil, err
		}
	}
	return events, nil
}
