package store

import (
	"bytes"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEventIDs(t *testing.T) {
	ids := EventIDs{{after: 0, nextID: 100}, {after: 3, nextID: 500}}
	for number, id := range []uint64{0, 100, 101, 102, 500, 501} {
		require.Equal(t, id, ids.ID(uint64(number)))
		require.EqualValues(t, number, ids.Number(id))
	}
	for id, before := range map[uint64]uint64{1: 0, 98: 0, 103: 3, 498: 3} {
		require.Equal(t, before, ids.Number(id))
	}
	jumped := ids.jumpAfter(3, 1<<60)
	require.EqualValues(t, 102, jumped.ID(3))
	require.Greater(t, jumped.ID(4), uint64(1<<60))
	require.EqualValues(t, 500, ids.ID(4))
}

func TestSoundEventsBeforeDamageAreReturned(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	var b Batch
	for i := range 420 {
		b.Events = append(b.Events, fmt.Appendf(nil, "%200s %d.", "event", i+1))
	}
	n.commit(&b)
	files := n.closedFiles()
	for name, data := range files {
		if offset := bytes.Index(data, []byte("event 210.")); offset >= 0 && filepath.Ext(name) == ".ldb" {
			data[offset] ^= 1
		}
	}
	n, _ = openNode(t, files.restore(t))
	_, sound, err := n.Events(0, 1000)
	require.NoError(t, err)
	require.InDelta(t, 200, len(sound), 10)
	_, _, err = n.Events(uint64(len(sound)), 1000)
	require.ErrorIs(t, err, ErrDamaged)

	repaired, err := n.Reopen()
	require.NoError(t, err)
	n, _ = attachNode(t, repaired)
	first, rest, err := n.Events(uint64(len(sound)), 1000)
	require.NoError(t, err)
	require.Equal(t, b.Events[first-1:], rest)
	require.InDelta(t, 220, first, 10)
	require.Empty(t, n.EventIDs(), "no ID is in doubt")
}
