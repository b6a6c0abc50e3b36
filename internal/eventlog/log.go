// Package eventlog keeps account of a node's stored events: how many there are,
// who waits for more, how far each consumer has read, and which transactions have
// been told to be settled. What an event says is the root package's business.
package eventlog

import (
	"errors"
	"fmt"

	"github.com/spvnode/spvnode/internal/store"
)

// How many events are read from the store at once.
const (
	followPage = 256
	replayPage = 1024
)

// ErrLost means that the events asked for are not stored.
var ErrLost = errors.New("events were lost")

// A LostError is an [ErrLost] that knows where the stored events go on.
type LostError struct {
	after, last uint64
	Next        uint64
}

func (e LostError) Error() string {
	return fmt.Sprintf("%v: cannot resume after event %d, as the latest is %d; read the history afresh", ErrLost, e.after, e.last)
}

func (e LostError) Unwrap() error { return ErrLost }

// A Log is the events of one open store, numbered from 1. It is not safe for
// concurrent use, but its [Reader] is.
type Log struct {
	store   *store.Store
	found   uint64 // the latest event when it was opened
	last    uint64
	changed chan struct{}
	cursors map[string]*Cursor // by name
}

// Open returns the log of a store that held snapshot.
func Open(s *store.Store, snapshot *store.Snapshot) (*Log, error) {
	l := &Log{store: s, found: snapshot.LastEvent, last: snapshot.LastEvent, changed: make(chan struct{}), cursors: make(map[string]*Cursor)}
	return l, l.loadCursors(snapshot.Notes)
}

// Succeed takes over the cursors of the log that was open before a
// repair, which may have lost events.
func (l *Log) Succeed(old *Log) error {
	for name, c := range old.cursors {
		taken := min(c.taken, l.found)
		if stored := l.cursors[name]; stored != nil {
			taken = stored.taken
		}
		l.cursors[name] = c
		if err := l.Advance(c, taken); err != nil {
			return err
		}
	}
	return nil
}

// Last returns the number of the latest event, or 0.
func (l *Log) Last() uint64 { return l.last }

// Appended reports that count more events have been stored.
func (l *Log) Appended(count int) {
	if count > 0 {
		l.last += uint64(count)
		l.Wake()
	}
}

// Changed returns a channel that closes with the next event or [Log.Wake].
func (l *Log) Changed() <-chan struct{} { return l.changed }

// Wake has all who wait look again.
func (l *Log) Wake() {
	close(l.changed)
	l.changed = make(chan struct{})
}

// Replay calls each with every event that is still stored, oldest first.
func (l *Log) Replay(each func(event []byte)) error {
	for after := uint64(0); after < l.last; {
		first, events, err := l.store.Events(after, replayPage)
		if err != nil {
			return err
		}
		after = first + uint64(len(events)) - 1
		for _, event := range events {
			each(event)
		}
	}
	return nil
}

// A Reader reads a log without holding up its writer.
type Reader struct {
	store *store.Store
	last  uint64

	// Outdated closes when a new Reader may have more to give.
	Outdated <-chan struct{}
}

// Reader returns a reader of the events so far.
func (l *Log) Reader() Reader { return Reader{l.store, l.last, l.changed} }

// After returns some of the events that follow the one numbered id, and none if
// that is the latest.
func (r Reader) After(id uint64) ([][]byte, error) {
	if id == r.last {
		return nil, nil
	}
	first, events, err := r.store.Events(id, followPage)
	if err == nil && (first != id+1 || id > r.last || len(events) == 0) {
		return nil, LostError{id, r.last, first}
	}
	return events, err
}
