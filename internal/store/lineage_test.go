package store

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/wallet"
)

func (n *node) outlives(b *Backup) bool {
	outlives, err := n.Outlives(b)
	require.NoError(n.tb, err)
	return outlives
}

func (n *node) backupNow() *Backup { return readBackup(n.tb, n.backup()) }

func TestAStoreOutlivesOnlyWhatItHasHeld(t *testing.T) {
	n := newShop(t)
	beforeTheCopy := n.backupNow()
	duplicate, _ := openNode(t, capture(t, n.dir).restore(t))
	n.addLabels(10, 1)
	original := n.backupNow()

	// The duplicate gets further, over several sessions, and gives up a watch.
	for i := range 3 {
		duplicate, _ = duplicate.reopen()
		duplicate.addLabels(20+i, 1)
	}
	duplicate.commit(&Batch{Unwatched: []wallet.Watch{watch(1)}})
	require.True(t, duplicate.outlives(beforeTheCopy))
	require.True(t, duplicate.backupNow().Supersedes(beforeTheCopy))
	require.False(t, duplicate.outlives(original))
	require.False(t, duplicate.backupNow().Supersedes(original))

	duplicate.commit(&Batch{Restored: beforeTheCopy})
	require.EqualValues(t, 1, duplicate.EventIDs().ID(1))
	duplicate.commit(&Batch{Restored: original})
	require.Greater(t, duplicate.EventIDs().ID(1), uint64(1_000_000))
	require.True(t, duplicate.backupNow().Supersedes(original))
}

func TestAStrangersBackupIsSupersededOnlyByAllOfIt(t *testing.T) {
	mine := newShop(t).backupNow()
	require.True(t, mine.Supersedes(newShop(t).backupNow()))

	frozen := txLabel(0)
	frozen.Spendable = new(false)
	for name, more := range map[string]*Batch{
		"an order":      {Items: []Item{{Collection: orders, Key: "b", Value: []byte{1}}}},
		"a transaction": {Records: []*wallet.Record{local(7)}},
		"a frozen coin": {Labels: []wallet.Label{frozen}},
	} {
		stranger := newShop(t)
		stranger.commit(more)
		require.False(t, mine.Supersedes(stranger.backupNow()), name)
	}
}

func TestABackupThatWasCopiedInIsSuperseded(t *testing.T) {
	file := newShop(t).backup()
	n, _ := openNode(t, image{secondCopyFile: file}.restore(t))
	n.commit(&Batch{Unwatched: []wallet.Watch{watch(1)}})
	require.True(t, n.backupNow().Supersedes(readBackup(t, file)))
}
