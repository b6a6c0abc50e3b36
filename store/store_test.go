package store_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/store"
	"github.com/spvnode/spvnode/wallet"
)

func TestReleasedFolderCanBeReadAndChanged(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	s, err := store.Open(dir, "regtest")
	require.NoError(t, err)
	defer s.Close()
	_, err = store.Open(dir, "regtest")
	require.ErrorIs(t, err, store.ErrLocked)
	old, err := s.Load()
	require.NoError(t, err)
	page, err := s.HeaderPage(1)
	require.NoError(t, err)

	s.KeepFilters(10)
	label := wallet.Label{Type: "tx", Ref: "s", Label: "new"}
	require.NoError(t, s.Commit(&store.Batch{
		Height: 300, Scanned: 7, Pages: map[int32][]byte{1: page},
		Unwatched: old.Watches[:1], Forgotten: []chainhash.Hash{old.Records[0].ID}, Labels: []wallet.Label{label},
		Notes: map[string][]byte{"note": {2}}, Events: [][]byte{{3}}, Filters: map[int32][]byte{1: {4}},
	}))
	got, err := s.Load()
	require.NoError(t, err)
	require.Equal(t, store.Snapshot{
		Height: 300, Scanned: 7, Watches: old.Watches[1:], Records: old.Records[1:], Labels: append(old.Labels, label),
		Notes: map[string][]byte{"note": {2}}, LastEvent: 2,
	}, got)
	first, events, err := s.Events(1, 10)
	require.NoError(t, err)
	require.EqualValues(t, 2, first)
	require.Equal(t, [][]byte{{3}}, events)
	require.Equal(t, []byte{4}, s.Filter(1))
}

func TestRestoredFolderGivesNoEventNumberAgain(t *testing.T) {
	backup, err := os.ReadFile("testdata/format1/watches.backup")
	require.NoError(t, err)
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "watches.backup"), backup, 0o600))
	s, err := store.Open(dir, "regtest")
	require.NoError(t, err)
	defer s.Close()
	got, err := s.Load()
	require.NoError(t, err)
	require.Len(t, got.Watches, 2)
	require.Greater(t, got.LastEvent, uint64(1_000_000))

	require.NoError(t, s.Commit(&store.Batch{Events: [][]byte{{1}, {2}}}))
	for _, after := range []uint64{0, 1, got.LastEvent} {
		first, events, err := s.Events(after, 10)
		require.NoError(t, err)
		require.Equal(t, got.LastEvent+1, first)
		require.Len(t, events, 2)
	}
}
