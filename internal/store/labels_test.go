package store

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/wallet"
)

func spelledLabel(digit, text string) wallet.Label {
	return wallet.Label{Type: "tx", Ref: strings.Repeat(digit, 64), Label: text}
}

func openLazyNode(t *testing.T, dir string) (*node, Snapshot) {
	s, err := OpenLazily(dir, network)
	require.NoError(t, err)
	return attachNode(t, s)
}

func (n *node) reopenLazily(t *testing.T) (*node, Snapshot) {
	require.NoError(t, n.Close())
	return openLazyNode(t, n.dir)
}

func TestLabelsStayUnreadAfterACleanStop(t *testing.T) {
	n, _ := openLazyNode(t, t.TempDir())
	n.commit(&Batch{Watches: []wallet.Watch{watch(0)}, Labels: []wallet.Label{spelledLabel("a", "A"), spelledLabel("b", "B")}})
	n, got := n.reopenLazily(t)
	require.True(t, got.LabelsUnread)
	require.Empty(t, got.Labels)

	set := label.OpenSet(n)
	require.Equal(t, "A", set.OfTx(spelledLabel("a", "").Ref))
	changes := set.Put(spelledLabel("a", ""), spelledLabel("c", "C"))
	require.Empty(t, set.OfTx(spelledLabel("a", "").Ref), "a removal hides what is still stored")
	want := []wallet.Label{spelledLabel("b", "B"), spelledLabel("c", "C")}
	require.Equal(t, want, set.Sorted())
	require.NoError(t, set.Err())

	n.commit(&Batch{Labels: changes})
	killed := capture(t, n.dir)
	n, got = n.reopenLazily(t)
	require.True(t, got.LabelsUnread)
	require.Empty(t, got.Repairs)
	require.Equal(t, want, label.OpenSet(n).Sorted())

	_, got = openLazyNode(t, killed.restore(t))
	require.False(t, got.LabelsUnread)
	require.ElementsMatch(t, want, got.Labels)
}

func TestALabelInCapitalsHasAllRead(t *testing.T) {
	n, _ := openLazyNode(t, t.TempDir())
	n.commit(&Batch{Labels: []wallet.Label{spelledLabel("A", "of an old version")}})
	for range 2 {
		var got Snapshot
		n, got = n.reopenLazily(t)
		require.False(t, got.LabelsUnread)
		require.Len(t, got.Labels, 1)
	}
}

func TestLossesAreFoundThoughLabelsStayUnread(t *testing.T) {
	kept := spelledLabel("a", "A")
	watched := watch(0)
	for _, lost := range []string{labelKey(&kept), watchKey(&watched)} {
		n, _ := openLazyNode(t, t.TempDir())
		n.commit(&Batch{Watches: []wallet.Watch{watched}, Labels: []wallet.Label{kept}})
		require.NoError(t, n.db.write(entries{lost: nil}, false))
		n, got := n.reopenLazily(t)
		if lost == labelKey(&kept) {
			require.ErrorIs(t, label.OpenSet(n).Load(), ErrDamaged)
			_, got = n.reopenLazily(t)
		}
		require.Contains(t, got.Repairs, reportUserData)
		require.Equal(t, []wallet.Label{kept}, got.Labels)
	}
}
