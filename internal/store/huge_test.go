package store

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/wallet"
)

func newHugeBatch() *Batch {
	huge := &Batch{Notes: make(map[string][]byte)}
	for i := range 5 {
		huge.Notes[string(rune('a'+i))] = make([]byte, hugeBatch/4)
		huge.Watches = append(huge.Watches, watch(i))
	}
	return huge
}

func TestHugeWriteIsStoredWholeOrNotAtAll(t *testing.T) {
	huge := newHugeBatch()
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

// A fault makes the writes, or else the syncs, of the files with part in their names fail.
type fault struct {
	part   string
	onSync bool
}

type faultyFile struct {
	hooks.File
	fault *atomic.Pointer[fault]
}

func (f faultyFile) failure(syncing bool) error {
	name := f.File.(interface{ Name() string }).Name()
	if fault := f.fault.Load(); fault != nil && fault.onSync == syncing && strings.Contains(name, fault.part) {
		return &os.PathError{Op: "write", Path: name, Err: syscall.ENOSPC}
	}
	return nil
}

func (f faultyFile) Write(data []byte) (int, error) {
	if err := f.failure(false); err != nil {
		return 0, err
	}
	return f.File.Write(data)
}

func (f faultyFile) Sync() error { return cmp.Or(f.failure(true), f.File.Sync()) }

// LevelDB waits for seconds before it gives some of these up, so they run side by side.
func TestHugeWriteThatCannotBeginOrCommitLosesNothing(t *testing.T) {
	for name, failing := range map[string]fault{
		"earlier writes cannot go to a table": {part: ".ldb"},
		"the manifest cannot be written":      {part: "MANIFEST"},
		"the manifest cannot be synced":       {part: "MANIFEST", onSync: true},
	} {
		for _, earlierWrites := range []bool{true, false} {
			t.Run(fmt.Sprint(name, ", journal in use: ", earlierWrites), func(t *testing.T) {
				t.Parallel()
				var current atomic.Pointer[fault]
				s, err := open(t.TempDir(), func(file hooks.File) hooks.File { return faultyFile{File: file, fault: &current} })
				require.NoError(t, err)
				earlier := []wallet.Watch{watch(99)}
				require.NoError(t, s.Commit(&Batch{Watches: earlier}))
				if !earlierWrites {
					s, err = s.Reopen()
					require.NoError(t, err)
				}

				current.Store(&failing)
				huge := newHugeBatch()
				require.ErrorIs(t, s.Commit(huge), syscall.ENOSPC)
				_ = s.Close() // it may report the same failure, but must not hang

				_, got := openNode(t, s.dir)
				require.Empty(t, got.Repairs)
				if len(got.Notes) > 0 {
					require.Len(t, got.Notes, len(huge.Notes))
					earlier = append(earlier, huge.Watches...)
				}
				require.Equal(t, earlier, got.Watches)
			})
		}
	}
}
