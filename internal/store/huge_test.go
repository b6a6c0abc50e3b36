package store

import (
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHugeWriteIsStoredWholeOrNotAtAll(t *testing.T) {
	huge := &Batch{Notes: make(map[string][]byte)}
	for i := range 5 {
		huge.Notes[string(rune('a'+i))] = make([]byte, hugeBatch/4)
		huge.Watches = append(huge.Watches, watch(i))
	}
	for size, wantErr := range map[int64]error{hugeBatch / 2: syscall.ENOSPC, 8 * hugeBatch: nil} {
		var room atomic.Int64
		room.Store(size)
		s, err := open(t.TempDir(), fillingDisk(&room))
		require.NoError(t, err)
		require.ErrorIs(t, s.Commit(huge), wantErr)
		crashed := capture(t, s.dir)
		_ = s.Close() // it may report the same failure, but must not hang

		_, got := openNode(t, crashed.restore(t))
		require.Empty(t, got.Repairs)
		if wantErr == nil {
			require.Equal(t, huge.Watches, got.Watches)
			require.Len(t, got.Notes, len(huge.Notes))
		} else {
			require.Empty(t, got.Watches)
			require.Empty(t, got.Notes)
		}
	}
}
