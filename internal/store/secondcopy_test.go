package store

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/wallet"
)

const keptFile = "kept-1.backup"

func (n *node) closedFiles() image {
	require.NoError(n.tb, n.Close())
	return capture(n.tb, n.dir)
}

func TestSecondCopyGrowsByAppendingAndIsCompacted(t *testing.T) {
	n := newShop(t)
	n, _ = n.reopen()
	n.addLabels(9, 1)
	before := n.readFile(secondCopyFile)
	n.addLabels(10, 1)
	after := n.readFile(secondCopyFile)
	require.True(t, bytes.HasPrefix(after, before))
	require.Less(t, len(after)-len(before), 300)

	long := txLabel(0)
	for i := range 30 {
		long.Label = fmt.Sprintf("%10000d", i)
		n.commit(&Batch{Labels: []wallet.Label{long}})
	}
	require.Less(t, len(n.readFile(secondCopyFile)), 100_000)
	n, got := n.reopen()
	require.Empty(t, got.Repairs)
	require.Equal(t, got.Labels, n.secondCopyNow().Labels)
}

func TestAFileCopiedIntoAUsedStoreIsKept(t *testing.T) {
	n := newShop(t)
	yesterday := n.backup()
	n.commit(&Batch{Unwatched: []wallet.Watch{watch(1)}})
	want := n.load()
	files := n.closedFiles()

	younger, _ := openNode(t, t.TempDir())
	younger.addLabels(50, 1)
	older := newShop(t)
	older.addLabels(50, 20)
	duplicate, _ := openNode(t, files.restore(t))
	duplicate.addLabels(50, 1)
	original, _ := openNode(t, files.restore(t))
	original.commit(&Batch{Items: []Item{{Collection: orders, Key: "b", Value: []byte{1}}}})

	for name, c := range map[string]struct {
		folder image
		file   []byte
	}{
		"its own from before a removal":   {files, yesterday},
		"a stranger's with fewer changes": {files, younger.backup()},
		"a stranger's with more changes":  {files, older.backup()},
		"a released version's":            {files, releasedFolder(t, "v0.2.0")[secondCopyFile]},
		"a duplicated folder's":           {original.closedFiles(), duplicate.backup()},
		"one found by a repair":           {files.with(repairFile, []byte{}), older.backup()},
	} {
		n, got := openNode(t, c.folder.with(secondCopyFile, c.file).restore(t))
		require.Equal(t, []string{fmt.Sprintf(reportSetAside, n.path(keptFile))}, got.Repairs, name)
		got.Repairs = nil
		require.Equal(t, want, got, name)
		require.Equal(t, c.file, n.readFile(keptFile), name)
		require.Equal(t, want.Labels, n.secondCopyNow().Labels, name)
	}
}

func TestAFileCopiedIntoARunningStoreIsKept(t *testing.T) {
	n := newShop(t)
	var warnings []string
	n.OnWarning(func(warning string) { warnings = append(warnings, warning) })
	stranger := newShop(t).readFile(secondCopyFile)
	require.NoError(t, os.WriteFile(n.path(secondCopyFile), stranger, 0o600))
	n.addLabels(10, 1)
	require.Equal(t, stranger, n.readFile(keptFile))

	require.NoError(t, os.Remove(n.path(secondCopyFile)))
	n.addLabels(11, 1)
	require.Equal(t, []string{fmt.Sprintf(reportSetAside, n.path(keptFile)), reportSecondCopy}, warnings)
	require.Equal(t, n.load().Labels, n.secondCopyNow().Labels)
}

func TestWhatALaterCopyLacksIsKept(t *testing.T) {
	files := newShop(t).closedFiles()
	duplicate, _ := openNode(t, files.restore(t))
	duplicate.addLabels(50, 2)
	original, _ := openNode(t, files.restore(t))
	original.addLabels(60, 1)

	n, got := openNode(t, original.closedFiles().with(secondCopyFile, duplicate.backup()).restore(t))
	require.Equal(t, duplicate.load().Labels, got.Labels)
	require.Contains(t, got.Repairs, fmt.Sprintf(reportLeftovers, n.path(keptFile)))
	require.NotRegexp(t, "damaged|lost", fmt.Sprint(got.Repairs))
	require.Contains(t, readBackup(t, n.readFile(keptFile)).Labels, txLabel(60))
	require.Equal(t, Restored, n.RestoreState(), "the duplicate may have reserved more since")
}

func TestAFileCopiedIntoAnEmptyStoreIsRestoredWhereverAKillComes(t *testing.T) {
	unused, _ := openNode(t, t.TempDir())
	unused.commit(&Batch{Events: [][]byte{{1}}})
	folders := []image{{}, unused.closedFiles()}
	files := map[RestoreState][][]byte{Restored: {newShop(t).backup()}}
	for _, release := range releases {
		files[RestoredFromOldFormat] = append(files[RestoredFromOldFormat], releasedFolder(t, release)[secondCopyFile])
	}
	for state, files := range files {
		for i, file := range files {
			want := readBackup(t, file)
			dir := folders[(i+int(state))%2].with(secondCopyFile, file).restore(t)
			moments := killsDuring(t, dir, func(d disk) {
				s, err := open(dir, d)
				require.NoError(t, err)
				require.Equal(t, []string{reportRestored}, s.repairs)
				require.NoError(t, s.Close())
			})
			for _, killed := range moments {
				n, got := openNode(t, killed.restore(t))
				require.Subset(t, []string{reportRestored}, got.Repairs)
				require.Equal(t, want.lines(), readBackup(t, n.backup()).lines())
				require.Equal(t, state, n.RestoreState())
				require.Greater(t, n.EventIDs().ID(1), uint64(1_000_000))
				require.NoError(t, n.Close())
			}
		}
	}
}

func TestARestoreLastsUntilItIsFinished(t *testing.T) {
	n, _ := openNode(t, image{secondCopyFile: newShop(t).backup()}.restore(t))
	n, _ = n.reopen()
	require.Equal(t, Restored, n.RestoreState())
	n.commit(&Batch{RestoreFinished: true})
	n, _ = openNode(t, n.closedFiles().with(repairFile, []byte{}).restore(t))
	require.Equal(t, NotRestored, n.RestoreState())
}

func TestKillAtEveryWriteLeavesWholeCommitsAndNoAlarm(t *testing.T) {
	dir := t.TempDir()
	moments := killsDuring(t, dir, func(d disk) {
		s, err := open(dir, d)
		require.NoError(t, err)
		for i := range 3 {
			l := txLabel(i)
			l.Label = fmt.Sprintf("%40000d", i) // enough for a compaction
			require.NoError(t, s.Commit(&Batch{Watches: []wallet.Watch{watch(i)}, Labels: []wallet.Label{l}}))
		}
		require.NoError(t, s.Close())
	})
	stored := 0
	for _, files := range moments {
		n, got := openNode(t, files.restore(t))
		require.Empty(t, got.Repairs)
		require.Len(t, got.Labels, len(got.Watches))
		require.GreaterOrEqual(t, len(got.Watches), stored)
		stored = len(got.Watches)
		require.Equal(t, got.Watches, n.secondCopyNow().Watches)
		require.NoError(t, n.Close())
	}
	require.Equal(t, 3, stored)
}

func TestDamageToBothCopiesLosesOnlyWhatBothLost(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	var b Batch
	for i := range 300 {
		b.Labels = append(b.Labels, txLabel(i))
	}
	n.commit(&b)
	saved := readBackup(t, n.backup())
	files := n.closedFiles()
	hit := func(files image, text string, inDatabase bool) image {
		files = maps.Clone(files)
		for name, data := range files {
			offset := bytes.Index(data, []byte(text))
			if offset >= 0 && (filepath.Dir(name) == databaseDir) == inDatabase {
				files[name] = flipped(data, offset)
			}
		}
		return files
	}
	files = hit(files, "order 299", true)

	n, got := openNode(t, hit(files, "order 298", false).restore(t))
	require.Equal(t, b.Labels, got.Labels)
	require.Equal(t, NotRestored, n.RestoreState())
	require.True(t, readBackup(t, n.backup()).Supersedes(saved))

	n, got = openNode(t, hit(files, "order 299", false).restore(t))
	require.Equal(t, b.Labels[:299], got.Labels)
	require.Contains(t, got.Repairs, reportBothCopies)
	require.Equal(t, Restored, n.RestoreState())
	require.False(t, readBackup(t, n.backup()).Supersedes(saved), "that has the label that was lost")
}
