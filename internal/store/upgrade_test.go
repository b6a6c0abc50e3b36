package store

import (
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/spvnode/spvnode/wallet"
)

// A spiedFile tells of each step before and after it is taken.
type spiedFile struct {
	storage.Writer
	spy func(step string, file storage.Writer)
}

func (f spiedFile) Write(data []byte) (int, error) {
	half, err := f.Writer.Write(data[:len(data)/2])
	if f.spy("write", f.Writer); err != nil {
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
	return func(w storage.Writer) storage.Writer { return spiedFile{w, spy} }
}

func TestKillDuringTheUpgradeLosesNothing(t *testing.T) {
	released := capture(t, "../../testdata/v0.1.0/regtest/store")
	dir := released.restore(t)
	var moments []image
	s, err := open(dir, spiedDisk(func(string, storage.Writer) { moments = append(moments, capture(t, dir)) }))
	require.NoError(t, err)
	n, want := attachNode(t, s)
	require.EqualValues(t, formatVersion, n.head.version)
	require.Empty(t, want.Repairs)
	require.NotEmpty(t, want.Records)
	require.NotEmpty(t, want.Notes["scan"])
	require.Equal(t, want.Height, want.Scanned)
	backup, err := n.readBackupHead()
	require.NoError(t, err)
	require.Equal(t, n.head, backup)

	require.Greater(t, len(moments), 5)
	for _, files := range append(moments, released.with(repairFile, []byte{})) {
		n, got := openNode(t, files.restore(t))
		require.Equal(t, want, got)
		require.EqualValues(t, formatVersion, n.head.version)
		require.NoError(t, n.Close())
	}
}

func TestLazyStoreChecksTransactionsWhenTheyAreRead(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	b := n.mine(0, 10)
	b.Watches, b.Records = []wallet.Watch{watch(1)}, []*wallet.Record{n.confirm(pending(1), 5), n.confirm(pending(2), 6)}
	b.Notes = map[string][]byte{"scan": {1}, Lasting + "x": {2}, ScriptsNote("d"): {3}}
	n.commit(b)
	require.NoError(t, n.PutSummary([]byte("sums")))
	require.NoError(t, n.db.write(entries{recordKey(b.Records[1]): nil}, false))
	require.NoError(t, n.Close())

	s, err := OpenLazily(n.dir, network)
	require.NoError(t, err)
	n, got := attachNode(t, s)
	require.Equal(t, Snapshot{Height: 10, Scanned: 10, Notes: map[string][]byte{"scan": {1}, Lasting + "x": {2}}}, got)
	for want, read := range map[string]func() ([]byte, error){"sums": s.Summary, "\x03": func() ([]byte, error) { return s.Scripts("d") }} {
		data, err := read()
		require.NoError(t, err)
		require.Equal(t, want, string(data))
	}
	require.ErrorIs(t, s.Records(func(*wallet.Record) {}), ErrDamaged)
	_, err = s.Record(b.Records[1].ID)
	require.ErrorIs(t, err, ErrDamaged)

	n, got = n.reopen()
	require.Equal(t, []string{repairedLedger}, got.Repairs)
	require.Equal(t, map[string][]byte{Lasting + "x": {2}}, got.Notes)
	summary, err := n.Summary()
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
	}), true)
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

func TestBackupThatWindowsHoldsOpenIsReplacedLater(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	var held atomic.Bool
	n.system = &windows
	n.replace = func(dir, from, to string) error {
		if held.Load() {
			return &os.LinkError{Op: "rename", Old: from, New: to, Err: syscall.Errno(5)}
		}
		return rename(dir, from, to)
	}
	backedUp := func() int {
		_, got := openNode(t, image{backupFile: capture(t, n.dir)[backupFile]}.restore(t))
		return len(got.Watches)
	}
	for i, retry := range []func() error{func() error { return n.PutNote("scan", []byte{1}) }, n.Close} {
		held.Store(true)
		n.commit(&Batch{Watches: []wallet.Watch{watch(i)}})
		require.Equal(t, i, backedUp())
		held.Store(false)
		require.NoError(t, retry())
		require.Equal(t, i+1, backedUp())
	}
	require.NoFileExists(t, filepath.Join(n.dir, backupFile+newSuffix))
}

func TestFullDiskOnWindowsGetsAdvice(t *testing.T) {
	for _, errno := range []syscall.Errno{39, 112} {
		require.ErrorContains(t, windows.withAdvice(&os.PathError{Op: "write", Path: "file", Err: errno}), "free some disk space")
	}
}
