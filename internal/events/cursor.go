package events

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
	moves   int
	claimed bool
}

// loadCursors moves back those that are past the latest event. The numbers of lost
// events are used again, and the new ones must not count as taken.
func (l *Log) loadCursors(notes map[string][]byte) error {
	for key, value := range notes {
		name, ok := strings.CutPrefix(key, cursorNotes)
		if !ok || len(value) != 8 {
			continue
		}
		c := &Cursor{Name: name, taken: binary.BigEndian.Uint64(value)}
		l.cursors[name] = c
		if c.taken > l.last {
			if err := l.Advance(c, l.last); err != nil {
				return err
			}
		}
	}
	return l.matchNamesAndCursors()
}

// AdoptCursors takes over the cursors of the log that was open before a repair,
// which may have lost events and cursors.
func (l *Log) AdoptCursors(old *Log) error {
	for name, c := range old.cursors {
		taken := min(c.taken, l.lastAtOpen)
		l.cursors[name] = c
		if err := l.Advance(c, taken); err != nil {
			return err
		}
	}
	return nil
}

// Taken returns the number of the last event taken. A repair may lower it.
func (c *Cursor) Taken() uint64 { return c.taken }

// Moves counts the calls of [Log.Move], so that a reader can tell that what it has
// read ahead no longer follows the cursor.
func (c *Cursor) Moves() int { return c.moves }

// Claim keeps the cursor for one reader until [Cursor.Release].
func (c *Cursor) Claim() error {
	if c.claimed {
		return fmt.Errorf("the consumer %q is already running", c.Name)
	}
	c.claimed = true
	return nil
}

// Release ends a claim.
func (c *Cursor) Release() { c.claimed = false }

// Cursor returns the cursor of that name. A new one is stored at the latest event.
func (l *Log) Cursor(name string) (*Cursor, error) {
	if c := l.cursors[name]; c != nil {
		return c, nil
	}
	if l.expectsAny {
		return l.addCursor(name, 0)
	}
	return l.addCursor(name, l.last)
}

// Advance stores that c has taken the events up to the one numbered taken.
func (l *Log) Advance(c *Cursor, taken uint64) error {
	c.taken = taken
	c.Problem = ""
	return l.store.PutNote(cursorNotes+c.Name, binary.BigEndian.AppendUint64(nil, taken))
}

// FindCursor returns the cursor of that name, or nil.
func (l *Log) FindCursor(name string) *Cursor { return l.cursors[name] }

// Move is [Log.Advance] for someone other than the cursor's reader.
func (l *Log) Move(c *Cursor, taken uint64) error {
	c.moves++
	return l.Advance(c, taken)
}

// CopyCursor puts the cursor of that name, which may be new, in the place of another.
func (l *Log) CopyCursor(original *Cursor, name string) error {
	if l.cursors[name] == nil {
		_, err := l.addCursor(name, original.taken)
		return err
	}
	return l.Move(l.cursors[name], original.taken)
}

// Claimed reports whether the cursor has a reader.
func (c *Cursor) Claimed() bool { return c.claimed }

// Forget removes a cursor that has no reader.
func (l *Log) Forget(c *Cursor) error {
	delete(l.cursors, c.Name)
	if err := l.store.PutItems(store.Item{Collection: consumerNames, Key: c.Name}); err != nil {
		return err
	}
	return l.store.PutNote(cursorNotes+c.Name, nil)
}

// Backlogs yields each cursor with the number of events that it has still to take.
func (l *Log) Backlogs(yield func(*Cursor, uint64) bool) {
	for _, c := range l.cursors {
		if !yield(c, l.last-c.taken) {
			return
		}
	}
}
