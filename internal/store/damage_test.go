package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/require"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/wallet"
)

// A history is a folder as a kill would leave it, with its tables and a
// journal of several blocks, and every state that was committed to it.
type history struct {
	files  image
	states []Snapshot
	hashes [][]chainhash.Hash // of each state's chain
}

func newHistory(t *testing.T) *history {
	var h history
	n, _ := openNode(t, t.TempDir())
	for step := range 24 {
		if step == 6 || step == 12 {
			n, _ = n.reopen()
		}
		height := n.chain.Height()
		var b *Batch
		if step%5 == 4 {
			b = n.mine(height-30, 100)
			b.Forgotten = []chainhash.Hash{pending(step - 1).ID}
		} else {
			b = n.mine(height, 70)
		}
		b.Records = []*wallet.Record{n.confirm(pending(step), b.Height-5), pending(100 + step)}
		b.Notes = map[string][]byte{"scan": {byte(step)}}
		b.Events = [][]byte{{byte(step)}}
		if step%4 == 0 && step < 20 {
			b.Watches = []wallet.Watch{watch(step), watch(step + 1)}
			b.Unwatched = []wallet.Watch{watch(step - 4)}
			b.Labels = []wallet.Label{{Type: "tx", Ref: fmt.Sprint(step), Label: "paid"}}
			b.Records = append(b.Records, local(200+step))
		}
		n.commit(b)
		hashes, err := n.allHashes()
		require.NoError(t, err)
		h.states = append(h.states, n.load())
		h.hashes = append(h.hashes, hashes)
	}
	h.files = capture(t, n.dir)
	return &h
}

func (n *node) allHashes() (hashes []chainhash.Hash, err error) {
	for h := range n.chain.Height() + 1 {
		hashes = append(hashes, n.chain.Hash(h))
	}
	return hashes, n.chain.Err()
}

func confirmedUpTo(s Snapshot, height int32) []*wallet.Record {
	return slices.DeleteFunc(slices.Clone(s.Records), func(r *wallet.Record) bool {
		return r.Block == nil || r.Block.Height > height
	})
}

func locals(s Snapshot) []*wallet.Record {
	return slices.DeleteFunc(slices.Clone(s.Records), func(r *wallet.Record) bool { return !r.Local })
}

// survive opens a damaged copy of h, reads all of it, and opens it again if
// that is what an error advises.
func (h *history) survive(t *testing.T, files image) Snapshot {
	n, got := openNode(t, files.restore(t))
	hashes, err := n.allHashes()
	if err == nil {
		h.check(t, got, hashes)
	}
	_, _, eventsErr := n.Events(0, 100)
	// Only compaction reads values that have since been replaced.
	err = errors.Join(err, eventsErr, n.explain("compacting", n.db.CompactRange(util.Range{})))
	if err != nil {
		require.ErrorIs(t, err, ErrDamaged)
		require.ErrorContains(t, err, "start again and it will be repaired")
		repaired, err := n.Reopen()
		require.NoError(t, err)
		n, got = attachNode(t, repaired)
		hashes, err = n.allHashes()
		require.NoError(t, err)
		h.check(t, got, hashes)
	}
	// Only a journal's end can be lost without a trace.
	if len(got.Repairs) > 0 && got.LastEvent < h.states[len(h.states)-1].LastEvent && files.hasJournalOf(h.files) {
		require.Greater(t, n.head.nextEventID(), uint64(len(h.states)), "an event's ID is given out again")
	}

	// The repair is for good.
	n, again := n.reopen()
	require.Empty(t, again.Repairs)
	require.Equal(t, got.Records, again.Records)
	require.NoError(t, n.Close())
	return got
}

// check requires that nothing the user gave is lost, and that what counts as
// scanned is exactly what once was.
func (h *history) check(t *testing.T, got Snapshot, hashes []chainhash.Hash) {
	last := h.states[len(h.states)-1]
	require.Equal(t, last.Watches, got.Watches)
	require.Equal(t, last.Labels, got.Labels)
	require.Equal(t, locals(last), locals(got))
	require.LessOrEqual(t, got.Scanned, got.Height)
	for _, r := range confirmedUpTo(got, 1<<30) {
		require.LessOrEqual(t, r.Block.Height, got.Height)
		require.Equal(t, hashes[r.Block.Height], r.Block.Hash)
	}
	wasTrue := got.Scanned == 0
	wasExact := false
	for i, s := range h.states {
		wasExact = wasExact || reflect.DeepEqual(s, got)
		sameChain := s.Scanned >= got.Scanned && h.hashes[i][got.Scanned] == hashes[got.Scanned]
		sameLedger := reflect.DeepEqual(s.Watches, got.Watches) &&
			reflect.DeepEqual(confirmedUpTo(s, got.Scanned), confirmedUpTo(got, got.Scanned))
		wasTrue = wasTrue || (sameChain && sameLedger)
	}
	require.True(t, wasTrue, "scanned to %d with a wrong ledger", got.Scanned)
	require.True(t, wasExact || len(got.Repairs) > 0, "a silent change")
}

func (files image) with(name string, data []byte) image {
	files = maps.Clone(files)
	files[name] = data
	if data == nil {
		delete(files, name)
	}
	return files
}

func (files image) hasJournalOf(other image) bool {
	for name, data := range other {
		if filepath.Ext(name) == ".log" && !bytes.Equal(files[name], data) {
			return false
		}
	}
	return true
}

func flipped(data []byte, offset int) []byte {
	data = bytes.Clone(data)
	data[offset] ^= 0xd5
	return data
}

// SPVNODE_DAMAGE_POINTS raises the number of offsets tried in each file.
func TestDamageToAnyFile(t *testing.T) {
	points := 6
	_, _ = fmt.Sscan(os.Getenv("SPVNODE_DAMAGE_POINTS"), &points)
	h := newHistory(t)
	require.Equal(t, h.states[len(h.states)-1], h.survive(t, h.files))
	for name, data := range h.files {
		try := func(what string, offset int, damaged []byte) {
			t.Run(fmt.Sprint(name, what, offset), func(t *testing.T) {
				t.Parallel()
				h.survive(t, h.files.with(name, damaged))
			})
		}
		try(" deleted ", 0, nil)
		for offset := 0; offset < len(data); offset += max(len(data)/points, 7) {
			try(" cut at ", offset, data[:offset])
			try(" flipped at ", offset, flipped(data, offset))
		}
		if filepath.Ext(name) == ".ldb" {
			// The end holds all but pages, and a footer without a checksum.
			for _, back := range []int{1, 42, 44, 45, 46, 48, 60, 300, 700, 1500, 2500} {
				try(" flipped before the end by ", back, flipped(data, max(len(data)-back, 0)))
			}
			huge := bytes.Clone(data)
			copy(huge[len(huge)-48:], "\x00\xff\xff\xff\xff\xff\xff\x7f")
			try(" with a huge block ", 0, huge)
		}
	}
}

func TestLostManifestLosesNothing(t *testing.T) {
	h := newHistory(t)
	files := maps.Clone(h.files)
	maps.DeleteFunc(files, func(name string, _ []byte) bool {
		return strings.Contains(name, "MANIFEST") || strings.Contains(name, "CURRENT")
	})
	require.Equal(t, h.states[len(h.states)-1], h.survive(t, files))
}

func TestEitherCopyHealsTheOther(t *testing.T) {
	h := newHistory(t)
	got := h.survive(t, image{secondCopyFile: h.files[secondCopyFile]})
	require.Zero(t, got.Height)
	require.Contains(t, got.Repairs, reportRestored)

	n, got := openNode(t, h.files.with(secondCopyFile, nil).restore(t))
	require.Equal(t, []string{reportSecondCopy}, got.Repairs)
	require.Equal(t, got.Height, got.Scanned)
	h.survive(t, image{secondCopyFile: capture(t, n.dir)[secondCopyFile]})
}

func TestCrashBetweenTheTwoCopies(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	b := n.mine(0, 50)
	b.Watches = []wallet.Watch{watch(1)}
	n.commit(b)
	before := capture(t, n.dir)
	n.commit(&Batch{Height: 50, Scanned: 10, Watches: []wallet.Watch{watch(2)}})
	after := capture(t, n.dir)
	want := n.load()

	n, got := openNode(t, after.with(secondCopyFile, before[secondCopyFile]).restore(t))
	require.Equal(t, want, got)
	require.Equal(t, want.Watches, n.secondCopyNow().Watches)

	_, got = openNode(t, before.with(secondCopyFile, after[secondCopyFile]).restore(t))
	require.Equal(t, want.Watches, got.Watches)
	require.Equal(t, int32(50), got.Height)
	require.Zero(t, got.Scanned)
}

func TestInterruptedSwapIsFinished(t *testing.T) {
	h := newHistory(t)
	dir := h.files.restore(t)
	require.NoError(t, os.Rename(filepath.Join(dir, databaseDir), filepath.Join(dir, newDatabaseDir)))
	require.NoError(t, os.Mkdir(filepath.Join(dir, oldDatabaseDir), 0o700))
	_, got := openNode(t, dir)
	require.Equal(t, h.states[len(h.states)-1], got)
}

func TestBothCopiesLostIsRefused(t *testing.T) {
	files := newHistory(t).files
	files[secondCopyFile] = make([]byte, 4096)
	maps.DeleteFunc(files, func(name string, _ []byte) bool { return filepath.Ext(name) == ".ldb" })
	dir := files.restore(t)
	for range 2 {
		_, err := Open(dir, network)
		require.ErrorIs(t, err, ErrDamaged)
		require.ErrorContains(t, err, "move the folder away")
		require.ErrorContains(t, err, "handed out again")
	}
}

func TestDamagedPageCostsOnlyWhatIsAbove(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	b := n.mine(0, 1000)
	b.Records = []*wallet.Record{n.confirm(pending(1), 500), n.confirm(pending(2), 600), n.confirm(local(3), 700)}
	b.Notes = map[string][]byte{"scan": {1}}
	n.commit(b)
	require.NoError(t, n.db.write(entries{numberedKey(kindPage, int32(2)): flipped(b.Pages[2], 70)}, false))

	n, got := n.reopen()
	require.Empty(t, got.Repairs, "Open reads only the tip's page")
	n.chain.Hash(600)
	require.ErrorIs(t, n.chain.Err(), ErrDamaged)
	_, got = n.reopen()
	const height = 2*chain.PageSize - 1
	require.Equal(t, Snapshot{
		Height: height, Scanned: height, Notes: b.Notes,
		Records: []*wallet.Record{b.Records[0], local(3)},
		Repairs: []string{fmt.Sprintf(reportHeaders, height)},
	}, got)
}

func TestSilentlyLostRecordForcesRescan(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	b := n.mine(0, 10)
	b.Records = []*wallet.Record{n.confirm(pending(1), 5), n.confirm(pending(2), 6)}
	n.commit(b)
	require.NoError(t, n.db.write(entries{recordKey(b.Records[1]): nil}, false))
	_, got := n.reopen()
	want := Snapshot{Height: 10, Records: b.Records[:1], Notes: map[string][]byte{}, Repairs: []string{reportLedger}}
	require.Equal(t, want, got)
}

// A fillingFile is on a disk with room for so many more bytes.
type fillingFile struct {
	storage.Writer
	room *atomic.Int64
}

func (f fillingFile) Write(data []byte) (int, error) {
	left := f.room.Add(-int64(len(data)))
	if left >= 0 {
		return f.Writer.Write(data)
	}
	n, _ := f.Writer.Write(data[:max(int64(len(data))+left, 0)])
	return n, &os.PathError{Op: "write", Path: "file", Err: syscall.ENOSPC}
}

func fillingDisk(room *atomic.Int64) disk {
	return func(w hooks.File) hooks.File { return fillingFile{w, room} }
}

func TestFullDisk(t *testing.T) {
	for size := int64(0); size < 20_000; size += 1187 {
		var room atomic.Int64
		room.Store(1 << 30)
		s, err := open(t.TempDir(), fillingDisk(&room))
		require.NoError(t, err)
		n, stored := attachNode(t, s)
		room.Store(size)
		for step := 0; err == nil; step++ {
			b := n.mine(n.chain.Height(), 2)
			b.Watches = []wallet.Watch{watch(step)}
			b.Records = []*wallet.Record{n.confirm(pending(step), b.Height)}
			err = n.Commit(b)
			if err == nil {
				stored = n.load()
			}
		}
		require.ErrorIs(t, err, syscall.ENOSPC)
		require.ErrorContains(t, err, "free some disk space")
		room.Store(1 << 30)
		require.ErrorIs(t, n.Commit(&Batch{}), syscall.ENOSPC)

		// The failed commit is there whole, or not at all.
		n, got := n.reopen()
		require.Empty(t, got.Repairs)
		require.Contains(t, []int32{stored.Height, stored.Height + 2}, got.Scanned)
		require.Len(t, got.Watches, int(got.Scanned/2))
		require.Len(t, got.Records, int(got.Scanned/2))
		require.NoError(t, n.Close())
	}
}

func TestFullDiskDuringOpenLosesNothing(t *testing.T) {
	h := newHistory(t)
	for _, files := range []image{h.files, h.files.with(repairFile, []byte{})} {
		for _, size := range []int64{0, 100, 20_000} {
			var room atomic.Int64
			room.Store(size)
			dir := files.restore(t)
			_, err := open(dir, fillingDisk(&room))
			require.ErrorIs(t, err, syscall.ENOSPC)
			_, got := openNode(t, dir)
			require.Equal(t, h.states[len(h.states)-1], got)
		}
	}
}

func TestFullDiskDuringLargeWriteOrClose(t *testing.T) {
	large := &Batch{Events: [][]byte{make([]byte, 5<<20)}}
	for _, last := range []func(*Store) error{(*Store).Close, func(s *Store) error { return s.Commit(large) }} {
		var room atomic.Int64
		room.Store(1 << 30)
		s, err := open(t.TempDir(), fillingDisk(&room))
		require.NoError(t, err)
		n, _ := attachNode(t, s)
		n.commit(n.mine(0, 10))
		want := n.load()
		room.Store(0)
		require.ErrorIs(t, last(s), syscall.ENOSPC)
		_ = s.Close() // it may report the same failure, but must not hang
		_, got := openNode(t, s.dir)
		require.Equal(t, want, got)
	}
}
