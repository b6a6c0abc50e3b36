package store

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/wallet"
)

// A spiedFile tells of each step before and after it is taken.
type spiedFile struct {
	storage.Writer
	spy func(step string, file storage.Writer)
}

func (f spiedFile) Write(data []byte) (int, error) {
	half, err := f.Writer.Write(data[:len(data)/2])
	f.spy("write", f.Writer)
	if err != nil {
		return half, err
	}
	rest, err := f.Writer.Write(data[half:])
	f.spy("write", f.Writer)
	return half + rest, err
}

func (f spiedFile) Sync() error {
	defer f.spy("sync", f.Writer)
	return f.Writer.Sync()
}

func spiedDisk(spy func(string, storage.Writer)) disk {
	return func(w hooks.File) hooks.File { return spiedFile{w, spy} }
}

// killsDuring returns the folder as a kill at each write of run would leave it.
func killsDuring(t *testing.T, dir string, run func(disk)) []image {
	var mu sync.Mutex
	var moments []image
	run(spiedDisk(func(string, storage.Writer) {
		mu.Lock()
		defer mu.Unlock()
		files := capture(t, dir)
		if len(moments) == 0 || !maps.EqualFunc(files, moments[len(moments)-1], bytes.Equal) {
			moments = append(moments, files)
		}
	}))
	mu.Lock()
	defer mu.Unlock()
	require.Greater(t, len(moments), 5)
	return moments
}

var releases = []string{"v0.1.0", "v0.2.0"}

func releasedFolder(t *testing.T, release string) image {
	return capture(t, filepath.Join("../../testdata", release, "regtest/store"))
}

func TestKillDuringTheUpgradeLosesNothing(t *testing.T) {
	for _, release := range releases {
		released := releasedFolder(t, release)
		for _, before := range []image{released, released.with(repairFile, []byte{})} {
			dir := before.restore(t)
			var want Snapshot
			moments := killsDuring(t, dir, func(d disk) {
				s, err := open(dir, d)
				require.NoError(t, err)
				_, want = attachNode(t, s)
				require.NoError(t, s.Close())
			})
			require.Empty(t, want.Repairs)
			require.NotEmpty(t, want.Records)
			require.NotEmpty(t, want.Notes["scan"])
			require.Equal(t, want.Height, want.Scanned)

			for _, files := range moments {
				n, got := openNode(t, files.restore(t))
				require.Equal(t, want, got)
				require.EqualValues(t, formatVersion, n.head.version)
				require.Equal(t, NotRestored, n.RestoreState())
				require.Empty(t, n.EventIDs())
				require.Equal(t, want.Labels, n.secondCopyNow().Labels)
				require.NoError(t, n.Close())
			}
		}
	}
}

func TestLazyStoreChecksTransactionsWhenTheyAreRead(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	b := n.mine(0, 10)
	b.Watches = []wallet.Watch{watch(1)}
	b.Records = []*wallet.Record{n.confirm(pending(1), 5), n.confirm(pending(2), 6)}
	b.Notes = map[string][]byte{"scan": {1}, Lasting + "x": {2}, ScriptsNote("d"): {3}}
	n.commit(b)
	require.NoError(t, n.PutSummary([]byte("sums")))
	require.NoError(t, n.db.write(entries{recordKey(b.Records[1]): nil}, false))
	require.NoError(t, n.Close())

	s, err := OpenLazily(n.dir, network)
	require.NoError(t, err)
	n, got := attachNode(t, s)
	require.Equal(t, Snapshot{Height: 10, Scanned: 10, Notes: map[string][]byte{"scan": {1}, Lasting + "x": {2}}}, got)
	summary, err := s.Summary()
	require.NoError(t, err)
	require.Equal(t, []byte("sums"), summary)
	scripts, err := s.Scripts("d")
	require.NoError(t, err)
	require.Equal(t, []byte{3}, scripts)
	require.ErrorIs(t, s.Records(func(*wallet.Record) {}), ErrDamaged)
	_, err = s.Record(b.Records[1].ID)
	require.ErrorIs(t, err, ErrDamaged)

	n, got = n.reopen()
	require.Equal(t, []string{reportLedger}, got.Repairs)
	require.Equal(t, map[string][]byte{Lasting + "x": {2}}, got.Notes)
	summary, err = n.Summary()
	require.NoError(t, err)
	require.Nil(t, summary)
}

func TestSummaryLastsUntilTheLedgerChanges(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	for _, c := range []struct {
		batch Batch
		lasts bool
	}{
		{Batch{Notes: map[string][]byte{"scan": {1}}, Events: [][]byte{{1}}}, true},
		{Batch{Records: []*wallet.Record{pending(1)}}, false},
		{Batch{Records: []*wallet.Record{local(2)}}, false},
		{Batch{Watches: []wallet.Watch{watch(1)}}, false},
	} {
		require.NoError(t, n.PutSummary([]byte("sums")))
		n.commit(&c.batch)
		summary, err := n.Summary()
		require.NoError(t, err)
		require.Equal(t, c.lasts, summary != nil, "%+v", c.batch)
	}
}

func TestSyncedWriteSyncsTheJournalBeforeIt(t *testing.T) {
	var mu sync.Mutex
	unsynced := make(map[storage.Writer]bool)
	db, err := openDatabase(t.TempDir(), spiedDisk(func(step string, file storage.Writer) {
		mu.Lock()
		defer mu.Unlock()
		unsynced[file] = step == "write"
	}), mayCreate)
	require.NoError(t, err)
	defer func() { require.NoError(t, db.close()) }()

	// These are goleveldb's steps when a journal is full.
	var journals [2]storage.Writer
	for i := range journals {
		journals[i], err = db.files.Create(storage.FileDesc{Type: storage.TypeJournal, Num: int64(100 + i)})
		require.NoError(t, err)
		_, err = journals[i].Write([]byte("data"))
		require.NoError(t, err)
	}
	require.NoError(t, journals[0].Close())
	require.NoError(t, journals[1].Sync())
	require.NoError(t, journals[1].Close())
	mu.Lock()
	defer mu.Unlock()
	require.False(t, unsynced[journals[0].(*journalFile).file.(spiedFile).Writer])
}

func TestSecondCopyThatWindowsHoldsOpenIsWrittenLater(t *testing.T) {
	held := false
	system := windows
	system.openFile = func(name string, flag int, mode os.FileMode) (*os.File, error) {
		if held {
			return nil, &os.PathError{Op: "open", Path: name, Err: syscall.Errno(32)}
		}
		return os.OpenFile(name, flag, mode)
	}
	s, err := settings{dir: t.TempDir(), network: network, disk: realDisk, system: &system}.open()
	require.NoError(t, err)
	n, _ := attachNode(t, s)
	for i, retry := range []func() error{func() error { return n.PutNote("scan", []byte{1}) }, n.Close} {
		held = true
		n.commit(&Batch{Watches: []wallet.Watch{watch(i)}})
		require.Len(t, n.secondCopyNow().Watches, i)
		held = false
		require.NoError(t, retry())
		require.Len(t, n.secondCopyNow().Watches, i+1)
	}
}

func TestFullDiskOnWindowsGetsAdvice(t *testing.T) {
	for _, errno := range []syscall.Errno{39, 112} {
		err := &os.PathError{Op: "write", Path: "file", Err: errno}
		require.ErrorContains(t, windows.withAdvice(err), "free some disk space")
	}
}
