package events

import "github.com/spvnode/spvnode/internal/store"

// consumerNames has an empty item for each consumer. A place means nothing in another
// store, so a backup holds only the name. A consumer whose name has no place, after a
// restore or a repair, starts from the first event: it may get some twice, but misses none.
var consumerNames = store.UserCollection("consumers")

// anyConsumer is among the names after restoring a backup that is too old to list them.
// The next process to make new consumers starts them all from the first event.
const anyConsumer = ""

// ExpectUnknownConsumers has b record that there may have been consumers, unless this
// store has some of its own.
func (l *Log) ExpectUnknownConsumers(b *store.Batch) {
	if len(l.cursors) == 0 {
		b.Put(consumerNames, anyConsumer, nil)
		l.expectsAny = true
	}
}

// matchNamesAndCursors gives each stored name a cursor, and each cursor a stored name.
func (l *Log) matchNamesAndCursors() error {
	named := make(map[string]bool)
	for item, err := range l.store.Ascend(consumerNames, "") {
		if err != nil {
			return err
		}
		named[item.Key] = true
		if item.Key == anyConsumer {
			l.expectsAny = true
		} else if l.cursors[item.Key] == nil {
			l.cursors[item.Key] = &Cursor{Name: item.Key}
		}
	}
	for name := range l.cursors {
		if !named[name] {
			if err := l.storeName(name); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *Log) storeName(name string) error {
	return l.store.PutItems(
		store.Item{Collection: consumerNames, Key: name, Value: []byte{}},
		store.Item{Collection: consumerNames, Key: anyConsumer},
	)
}

// addCursor stores a new cursor that has taken the events up to the one numbered taken.
func (l *Log) addCursor(name string, taken uint64) (*Cursor, error) {
	c := &Cursor{Name: name}
	l.cursors[name] = c
	if err := l.Advance(c, taken); err != nil {
		return nil, err
	}
	return c, l.storeName(name)
}
