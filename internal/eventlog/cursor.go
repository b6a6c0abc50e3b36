package eventlog

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/spvnode/spvnode/internal/store"
)

// cursorNotes begins the names of the notes that hold the last event each consumer took.
const cursorNotes = store.Lasting + "consumer/"

// A Cursor is a named consumer's place in the log.
type Cursor struct {
	Name    string
	Problem string // why the next event was not taken

	taken   uint64
	claimed bool
}

func loadCursors(snapshot *store.Snapshot) map[string]*Cursor {
	cursors := make(map[string]*Cursor)
	for key, value := range snapshot.Notes {
		if name, ok := strings.CutPrefix(key, cursorNotes); ok && len(value) == 8 {
			cursors[name] = &Cursor{Name: name, taken: min(binary.BigEndian.Uint64(value), snapshot.LastEvent)}
		}
	}
	return cursors
}

// Claim returns the last event taken, and keeps the cursor for one reader until
// [Cursor.Release].
func (c *Cursor) Claim() (taken uint64, err error) {
	if c.claimed {
		return 0, fmt.Errorf("the consumer %q is already running", c.Name)
	}
	c.claimed = true
	return c.taken, nil
}

// Release ends a claim.
func (c *Cursor) Release() { c.claimed = false }

// Cursor returns the cursor of that name. A new one is stored at the latest event.
func (l *Log) Cursor(name string) (*Cursor, error) {
	if c := l.cursors[name]; c != nil {
		return c, nil
	}
	c := &Cursor{Name: name}
	l.cursors[name] = c
	return c, l.Advance(c, l.last)
}

// Advance stores that c has taken the events up to the one numbered taken.
func (l *Log) Advance(c *Cursor, taken uint64) error {
	c.taken, c.Problem = taken, ""
	return l.store.PutNote(cursorNotes+c.Name, binary.BigEndian.AppendUint64(nil, taken))
}

// Backlogs yields each cursor with the number of events that it has still to take.
func (l *Log) Backlogs(yield func(*Cursor, uint64) bool) {
	for _, c := range l.cursors {
		if !yield(c, l.last-c.taken) {
			return
		}
	}
}
