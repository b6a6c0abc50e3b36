package store

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/wallet"
)

func TestRoundTrip(t *testing.T) {
	n, snapshot := openNode(t, filepath.Join(t.TempDir(), "a", "b"))
	require.Equal(t, Snapshot{Notes: map[string][]byte{}}, snapshot)

	dated := wallet.Watch{
		Wallet: "é", Descriptor: "d", Change: true,
		Birthday: wallet.Unresolved, BirthTime: 1 << 40, Gap: 1, Range: 2, Derived: 3,
	}
	b := n.mine(0, 600)
	b.Scanned = 550
	b.Watches = []wallet.Watch{watch(9), dated, watch(1), watch(5)}
	b.Records = []*wallet.Record{n.confirm(pending(4), 10), n.confirm(local(3), 500), pending(1), local(2)}
	b.Labels = []wallet.Label{
		{Type: "addr", Ref: "x", Label: "rent", Origin: "o"},
		{Type: "output", Ref: "y", Spendable: new(false)},
	}
	b.Notes = map[string][]byte{"scan": {1}, "empty": {}}
	b.Events = [][]byte{{1}, nil}
	n.commit(b)
	want := Snapshot{
		Height: 600, Scanned: 550, LastEvent: 2,
		Watches: b.Watches, Records: b.Records, Labels: b.Labels, Notes: b.Notes,
	}
	require.Equal(t, want, n.load())
	n, snapshot = n.reopen()
	require.Equal(t, want, snapshot)

	changed := watch(9)
	changed.Gap = 50
	mined := n.confirm(local(2), 560)
	n.commit(&Batch{
		Height: 600, Scanned: 600,
		Unwatched: []wallet.Watch{watch(1), dated, watch(77)},
		Watches:   []wallet.Watch{dated, watch(9), changed},
		Forgotten: []chainhash.Hash{pending(1).ID, {1}},
		Records:   []*wallet.Record{mined},
		Labels:    []wallet.Label{{Type: "addr", Ref: "x"}},
		Notes:     map[string][]byte{"scan": nil, "empty": nil},
	})
	_, snapshot = n.reopen()
	require.Equal(t, Snapshot{
		Height: 600, Scanned: 600, LastEvent: 2, Notes: map[string][]byte{}, Labels: b.Labels[1:],
		Watches: []wallet.Watch{changed, watch(5), dated},
		Records: []*wallet.Record{b.Records[0], b.Records[1], mined},
	}, snapshot)
}

// fillSample commits what the folders in testdata hold.
func fillSample(n *node) {
	b := n.mine(0, 300)
	b.Watches = []wallet.Watch{watch(2), watch(1)}
	b.Records = []*wallet.Record{n.confirm(pending(1), 100), pending(2), local(3)}
	b.Labels = []wallet.Label{{Type: "tx", Ref: "r", Label: "rent", Spendable: new(true)}}
	b.Notes = map[string][]byte{"note": {1}}
	b.Events = [][]byte{[]byte("event")}
	n.commit(b)
}

func TestFirstFormatStillOpens(t *testing.T) {
	fresh, _ := openNode(t, t.TempDir())
	fillSample(fresh)
	n, got := openNode(t, capture(t, "../../store/testdata/format1").restore(t))
	require.Equal(t, fresh.load(), got)
	require.Equal(t, fresh.chain.Hash(100), n.chain.Hash(100))
	_, events, err := n.Events(0, 10)
	require.NoError(t, err)
	require.Equal(t, [][]byte{[]byte("event")}, events)
}

func TestPagesAboveHeightAreDropped(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	n.commit(n.mine(0, 1000))
	hash := n.chain.Hash(300)
	n.commit(&Batch{Height: 300})
	page, err := n.db.get(numberedKey(kindPage, int32(2)))
	require.NoError(t, err)
	require.Nil(t, page)

	n, snapshot := n.reopen()
	require.Empty(t, snapshot.Repairs)
	require.Equal(t, hash, n.chain.Hash(snapshot.Height))
	_, err = n.HeaderPage(2)
	require.ErrorContains(t, err, "no header page 2")
}

func TestIncoherentBatchIsRefused(t *testing.T) {
	above := pending(1)
	above.Block = &wallet.Placement{Height: 1}
	for text, b := range map[string]*Batch{
		"scan position":       {Scanned: 1},
		"needs header page 0": {Height: 5},
		"no transaction":      {Records: []*wallet.Record{{}}},
		"is in block 1":       {Records: []*wallet.Record{above}},
	} {
		n, _ := openNode(t, t.TempDir())
		require.ErrorContains(t, n.Commit(b), text)
		require.ErrorContains(t, n.Commit(&Batch{}), text)
	}
}

func TestRefusedFolders(t *testing.T) {
	refused := func(dir, network string, want error) {
		t.Helper()
		before := capture(t, dir)[secondCopyFile]
		_, err := Open(dir, network)
		require.ErrorIs(t, err, want)
		require.Equal(t, before, capture(t, dir)[secondCopyFile])
	}
	n, _ := openNode(t, t.TempDir())
	refused(n.dir, network, ErrLocked)
	reopened, err := n.Reopen()
	require.NoError(t, err)
	require.NoError(t, n.Close())
	refused(n.dir, network, ErrLocked)
	n.Store = reopened
	require.NoError(t, n.Close())
	require.ErrorIs(t, n.Commit(&Batch{}), errClosed)
	_, _, err = n.Events(0, 1)
	require.ErrorIs(t, err, errClosed)
	refused(n.dir, "mainnet", ErrWrongNetwork)
	require.NoError(t, os.Remove(n.path(secondCopyFile)))
	refused(n.dir, "mainnet", ErrWrongNetwork)

	n, _ = openNode(t, n.dir)
	n.head.version++
	n.commit(&Batch{Watches: []wallet.Watch{watch(1)}})
	require.NoError(t, n.Close())
	refused(n.dir, network, ErrNewerFormat)
	require.NoError(t, os.Remove(n.path(secondCopyFile)))
	refused(n.dir, network, ErrNewerFormat)

	photos := image{"holiday.jpg": {1}}.restore(t)
	refused(photos, network, ErrNotStore)
	require.NoDirExists(t, filepath.Join(photos, lockDir))
	openNode(t, image{"spvnode.toml": {}, ".DS_Store": {}}.restore(t))
}

func TestOwnerOnly(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no permission bits")
	}
	n, _ := openNode(t, filepath.Join(t.TempDir(), "new"))
	for _, name := range []string{".", databaseDir, secondCopyFile} {
		info, err := os.Stat(n.path(name))
		require.NoError(t, err)
		require.Zero(t, info.Mode().Perm()&0o077, name)
	}
}

func TestCloseLeavesNoJournal(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	n.commit(n.mine(0, 2000))
	require.NoError(t, n.Close())
	for name, data := range capture(t, n.dir) {
		if filepath.Ext(name) == ".log" {
			require.Empty(t, data)
		}
	}
}

func TestScanningLeavesBackupAlone(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	w := watch(1)
	n.commit(&Batch{Watches: []wallet.Watch{w}})
	before := capture(t, n.dir)[secondCopyFile]
	w.Derived++
	b := n.mine(0, 5)
	b.Watches = []wallet.Watch{w}
	b.Records = []*wallet.Record{pending(1)}
	n.commit(b)
	require.Equal(t, before, capture(t, n.dir)[secondCopyFile])
	_, snapshot := n.reopen()
	require.Equal(t, b.Watches, snapshot.Watches)
	require.Empty(t, snapshot.Repairs)
}

func TestEvents(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	check := func(after uint64, limit int, wantFirst uint64, wantCount int) {
		t.Helper()
		first, events, err := n.Events(after, limit)
		require.NoError(t, err)
		require.Equal(t, wantFirst, first)
		require.Len(t, events, wantCount)
	}
	check(0, 10, 1, 0)

	const total = KeptEvents + 2000
	var reader sync.WaitGroup
	reader.Go(func() {
		for range 200 {
			first, events, err := n.Events(n.lastEvent.Load()/2, 50)
			for i, event := range events {
				if string(event) != strconv.Itoa(int(first)+i) {
					err = fmt.Errorf("event %d is %q", int(first)+i, event)
				}
			}
			if err != nil {
				t.Error(err)
			}
		}
	})
	var b Batch
	for i := 1; i <= total; i++ {
		b.Events = append(b.Events, []byte(strconv.Itoa(i)))
		if i%1000 == 0 {
			n.commit(&b)
			b.Events = nil
		}
	}
	reader.Wait()

	n, _ = n.reopen()
	check(0, 10, 2001, 10)
	check(total-3, 10, total-2, 3)
	check(total, 10, total+1, 0)
	trimmed, err := n.db.get(numberedKey(kindEvent, uint64(2000)))
	require.NoError(t, err)
	require.Nil(t, trimmed)
}

func TestFilterCache(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	filter := func(fill byte) []byte { return bytes.Repeat([]byte{fill}, 100) }
	kept := func() (heights []int32) {
		for h := range int32(6) {
			if n.Filter(h) != nil {
				heights = append(heights, h)
			}
		}
		return heights
	}
	all := &Batch{Filters: map[int32][]byte{1: filter(1), 2: filter(2), 3: filter(3), 4: filter(4)}}
	n.commit(all)
	require.Empty(t, kept())

	n.KeepFilters(350)
	n.commit(all)
	n.commit(&Batch{Filters: map[int32][]byte{2: filter(9)}})
	n, _ = n.reopen()
	n.KeepFilters(350)
	n.commit(&Batch{Filters: map[int32][]byte{5: filter(5)}})
	require.Equal(t, []int32{1, 2, 3}, kept())
	require.Equal(t, filter(9), n.Filter(2))
	n.KeepFilters(250)
	require.Equal(t, []int32{1, 2}, kept())

	require.NoError(t, n.Close())
	files := capture(t, n.dir)
	for name, data := range files {
		if filepath.Dir(name) == filtersDir && filepath.Ext(name) == ".ldb" {
			data[20] ^= 1
		}
	}
	n, snapshot := openNode(t, files.restore(t))
	require.Empty(t, snapshot.Repairs)
	require.Empty(t, kept())
	n.KeepFilters(100)
	n.commit(all)
	require.Equal(t, []int32{1}, kept())
	n.KeepFilters(0)
	require.NoDirExists(t, n.path(filtersDir))
}
