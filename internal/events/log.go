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
	After  uint64 // the event that the reader had
	Next   uint64 // the first stored event above After
	Latest uint64
}

func (e LostError) Error() string {
	return fmt.Sprintf("%v: cannot resume after event %d, as the latest is %d; read the history afresh",
		ErrLost, e.After, e.Latest)
}

func (e LostError) Unwrap() error { return ErrLost }

// A Log is the events of one open store, numbered from 1.
type Log struct {
	store      *store.Store
	lastAtOpen uint64
	last       uint64
	cursors    map[string]*Cursor // by name
}

// Open returns the log of a store that held snapshot.
func Open(s *store.Store, snapshot *store.Snapshot) (*Log, error) {
	l := &Log{
		store:      s,
		lastAtOpen: snapshot.LastEvent,
		last:       snapshot.LastEvent,
		cursors:    make(map[string]*Cursor),
	}
	return l, l.loadCursors(snapshot.Notes)
}

// Last returns the number of the latest event, or 0.
func (l *Log) Last() uint64 { return l.last }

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
			if event, err := decode(after, data); err == nil {
				visit(event)
			}
		}
	}
	return nil
}

// A Reader reads a log without holding up its writer. It is safe for concurrent use.
type Reader struct {
	store *store.Store
	last  uint64
}

// Reader returns a reader of the events so far.
func (l *Log) Reader() Reader { return Reader{store: l.store, last: l.last} }

// After returns some of the events that follow the one numbered id, and none if
// that is the latest.
func (r Reader) After(id uint64) ([]Event, error) {
	if id == r.last {
		return nil, nil
	}
	// An event that a power cut could still undo must not be seen: its number would be
	// given to another.
	if err := r.store.Sync(); err != nil {
		return nil, err
	}
	first, page, err := r.store.Events(id, readPage)
	if err != nil {
		return nil, err
	}
	if first != id+1 || id > r.last || len(page) == 0 {
		return nil, LostError{After: id, Next: first, Latest: r.last}
	}
	// The store may be ahead of the log, by a commit that is under way.
	events := make([]Event, min(uint64(len(page)), r.last-id))
	for i := range events {
		events[i], err = decode(first+uint64(i), page[i])
		if err != nil {
			return nil, err
		}
	}
	return events, nil
}
