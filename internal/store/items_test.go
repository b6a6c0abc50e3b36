package store

import (
	"fmt"
	"iter"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	orders     = UserCollection("orders")
	orderIndex = DerivedCollection("orders")
)

func keysOf(t *testing.T, items iter.Seq2[Item, error]) []string {
	var keys []string
	for item, err := range items {
		require.NoError(t, err)
		keys = append(keys, item.Key)
	}
	return keys
}

func (n *node) item(c Collection, key string) []byte {
	value, err := n.Get(c, key)
	require.NoError(n.tb, err)
	return value
}

func TestItemsAreReadInTheOrderOfTheirKeys(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	var b Batch
	var keys []string
	for i := range 3 * itemsPerRead {
		key := fmt.Sprintf("%03d", i)
		keys = append(keys, key)
		b.Put(orders, key, []byte(key))
	}
	b.Put(orders, "gone", nil)
	b.Delete(orders, "gone")
	b.Put(UserCollection("order"), "neighbour", nil)
	b.Put(UserCollection("orders2"), "neighbour", nil)
	b.Put(orderIndex, "\xff", nil)
	n.commit(&b)
	n, _ = n.reopen()

	require.Equal(t, []byte("007"), n.item(orders, "007"))
	require.Nil(t, n.item(orders, "gone"))
	require.Equal(t, []byte{}, n.item(orderIndex, "\xff"))
	require.Equal(t, keys, keysOf(t, n.Ascend(orders, "")))
	require.Equal(t, keys[100:], keysOf(t, n.Ascend(orders, "100")))
	slices.Reverse(keys)
	require.Equal(t, keys, keysOf(t, n.Descend(orders, "")))
	require.Equal(t, []string{"001", "000"}, keysOf(t, n.Descend(orders, "001")))
	require.Equal(t, []string{"\xff"}, keysOf(t, n.Descend(orderIndex, "")))
}

func TestOnlyUserItemsOutliveARepair(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	var b Batch
	b.Put(orders, "a", []byte("order"))
	b.Put(orderIndex, "a", []byte("index"))
	n.commit(&b)
	require.NoError(t, n.Close())
	files := capture(t, n.dir)

	for _, damaged := range []image{files.with(repairFile, []byte{}), {secondCopyFile: files[secondCopyFile]}} {
		n, _ := openNode(t, damaged.restore(t))
		require.Equal(t, []byte("order"), n.item(orders, "a"))
		require.Nil(t, n.item(orderIndex, "a"))
	}
}

func TestItemsAreCheckedOnlyAfterAKill(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	var b Batch
	b.Put(orders, "a", []byte("order"))
	n.commit(&b)
	// This is what a hole in the journal does.
	require.NoError(t, n.db.write(entries{b.Items[0].databaseKey(): nil}, false))
	killed := capture(t, n.dir)
	require.NoError(t, n.Close())

	s, err := OpenLazily(killed.restore(t), network)
	require.NoError(t, err)
	repaired, got := attachNode(t, s)
	require.Contains(t, got.Repairs, reportUserData)
	require.Equal(t, []byte("order"), repaired.item(orders, "a"))

	s, err = OpenLazily(n.dir, network)
	require.NoError(t, err)
	_, got = attachNode(t, s)
	require.Empty(t, got.Repairs, "a start after a clean stop read the items")
}

func TestEmptyingDerivedCollectionsKeepsTheDigestRight(t *testing.T) {
	n, _ := openNode(t, t.TempDir())
	require.NoError(t, n.PutItems(Item{Collection: orderIndex, Key: "old", Value: []byte{1}}))
	b := Batch{EmptyDerived: true}
	b.Put(orderIndex, "new", nil)
	b.Put(orders, "new", nil)
	n.commit(&b)
	n, got := n.reopen()
	require.Empty(t, got.Repairs)
	require.Empty(t, keysOf(t, n.Ascend(orderIndex, "")))
	require.Equal(t, []string{"new"}, keysOf(t, n.Ascend(orders, "")))
}
