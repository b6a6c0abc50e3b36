package events

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/store"
)

func TestEventsNumberedLikeLostOnesAreStillToBeTaken(t *testing.T) {
	s, err := store.OpenLazily(t.TempDir(), "regtest")
	require.NoError(t, err)
	defer s.Close()
	open := func() *Log {
		snapshot, err := s.Load()
		require.NoError(t, err)
		l, err := Open(s, &snapshot)
		require.NoError(t, err)
		return l
	}
	old := open()
	c, err := old.Cursor("shop")
	require.NoError(t, err)
	require.NoError(t, old.Advance(c, 2)) // of events that are lost

	repaired := open()
	require.NoError(t, s.Commit(&store.Batch{Events: [][]byte{{1}, {2}, {3}}}))
	repaired.Appended(3)
	require.NoError(t, repaired.AdoptCursors(old))
	require.Zero(t, c.taken)
	require.Zero(t, open().cursors["shop"].taken)
}

func TestCursorThatARepairLostIsStoredAgainBeforeTheNewEvents(t *testing.T) {
	s, err := store.OpenLazily(t.TempDir(), "regtest")
	require.NoError(t, err)
	defer s.Close()
	c := &Cursor{Name: "shop", taken: 2}
	old := &Log{cursors: map[string]*Cursor{c.Name: c}}

	repaired, err := Open(s, new(store.Snapshot))
	require.NoError(t, err)
	repaired.Appended(3)
	require.NoError(t, repaired.AdoptCursors(old))
	require.Zero(t, c.taken)
	snapshot, err := s.Load()
	require.NoError(t, err)
	require.Contains(t, snapshot.Notes, cursorNotes+c.Name)
}
