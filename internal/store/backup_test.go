package store

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/wallet"
)

func txLabel(i int) wallet.Label {
	return wallet.Label{Type: "tx", Ref: fmt.Sprintf("%064d", i), Label: fmt.Sprint("order ", i)}
}

func (n *node) addLabels(first, count int) {
	for i := first; i < first+count; i++ {
		n.commit(&Batch{Labels: []wallet.Label{txLabel(i)}})
	}
}

// newShop returns a store with each kind of user data.
func newShop(tb testing.TB) *node {
	n, _ := openNode(tb, tb.TempDir())
	b := &Batch{Watches: []wallet.Watch{watch(2), watch(1)}, Records: []*wallet.Record{local(1), pending(2)}}
	b.Put(orders, "a/\xc0\xc1", []byte{frameMark, escapeMark, 0})
	b.Put(orderIndex, "a", nil)
	n.commit(b)
	n.addLabels(0, 4)
	n.commit(&Batch{Labels: []wallet.Label{{Type: "tx", Ref: txLabel(3).Ref}}})
	return n
}

func (n *node) backup() []byte {
	file, err := n.Backup()
	require.NoError(n.tb, err)
	return file
}

// lines describes each entry, so that backups can be compared as sets.
func (b *Backup) lines() []string {
	var lines []string
	for _, w := range b.Watches {
		lines = append(lines, fmt.Sprint(w))
	}
	for _, l := range b.Labels {
		lines = append(lines, fmt.Sprint(l.Type, l.Ref, l.Label))
	}
	for _, r := range b.Transactions {
		lines = append(lines, r.Tx.WitnessHash().String())
	}
	for _, item := range b.Items {
		lines = append(lines, fmt.Sprint(item))
	}
	return lines
}

func TestBackupAndSecondCopyHoldAllUserData(t *testing.T) {
	n := newShop(t)
	for _, b := range []*Backup{readBackup(t, n.backup()), n.secondCopyNow()} {
		require.Zero(t, b.Damaged)
		require.Equal(t, []wallet.Watch{watch(2), watch(1)}, b.Watches)
		require.Equal(t, []wallet.Label{txLabel(0), txLabel(1), txLabel(2)}, b.Labels)
		require.Equal(t, []*wallet.Record{local(1)}, b.Transactions)
		require.Equal(t, []Item{{Collection: orders, Key: "a/\xc0\xc1", Value: []byte{frameMark, escapeMark, 0}}}, b.Items)
		require.True(t, n.outlives(b))
		require.False(t, newShop(t).outlives(b))
	}
}

func TestAFlippedBitCostsAtMostOneEntryAndIsReported(t *testing.T) {
	file := newShop(t).backup()
	all := readBackup(t, file).lines()
	for bit := range 8 * len(file) {
		damaged := bytes.Clone(file)
		damaged[bit/8] ^= 1 << (bit % 8)
		got := readBackup(t, damaged)
		require.Subset(t, all, got.lines(), "bit %d", bit)
		lost := len(all) - len(got.lines())
		require.LessOrEqual(t, lost, min(got.Damaged, 1), "bit %d", bit)
	}
}

func TestACutBackupGivesItsBeginningAndIsReported(t *testing.T) {
	file := newShop(t).backup()
	all := readBackup(t, file).lines()
	for size := range len(file) {
		got, err := ReadBackup(bytes.NewReader(file[:size]), network)
		if err != nil {
			require.ErrorIs(t, err, ErrNotBackup)
			require.Less(t, size, 300)
			continue
		}
		require.Subset(t, all, got.lines())
		if len(got.lines()) > len(got.Watches) {
			require.Len(t, got.Watches, 2, "the watches come first")
		}
		require.True(t, got.Damaged > 0 || len(got.lines()) == len(all), "cut at %d", size)
	}
}

func TestALabelCannotPoseAsAnEntry(t *testing.T) {
	var forged bytes.Buffer
	w := appendingWriter(&forged, backupPosition{})
	intruder := numberedWatch{Watch: watch(7)}
	w.Put([]byte(watchKey(&intruder.Watch)), intruder.encode())
	require.NoError(t, w.out.Flush())

	n, _ := openNode(t, t.TempDir())
	n.commit(&Batch{Labels: []wallet.Label{{Type: "tx", Ref: "r", Label: "hit here" + forged.String()}}})
	damaged := bytes.Replace(n.backup(), []byte("hit here"), []byte{frameMark}, 1)
	require.Empty(t, readBackup(t, damaged).Watches)
}

func TestBackupOfAnotherNetworkOrVersionIsRefused(t *testing.T) {
	n := newShop(t)
	for _, file := range [][]byte{n.backup(), releasedFolder(t, "v0.2.0")[secondCopyFile]} {
		_, err := ReadBackup(bytes.NewReader(file), "mainnet")
		require.ErrorIs(t, err, ErrWrongNetwork)
	}
	n.head.version++
	_, err := ReadBackup(bytes.NewReader(n.backup()), network)
	require.ErrorIs(t, err, ErrNewerFormat)
}

func TestReleasedBackupsAreReadOrRefusedWhole(t *testing.T) {
	for _, release := range releases {
		files := releasedFolder(t, release)
		_, want := openNode(t, files.restore(t))
		file := files[secondCopyFile]
		got := readBackup(t, file)
		require.Len(t, got.Watches, len(want.Watches))
		require.Equal(t, want.Labels, got.Labels)
		require.Equal(t, locals(want)[0].ID, got.Transactions[0].ID)
		for offset := range file {
			_, err := ReadBackup(bytes.NewReader(flipped(file, offset)), network)
			require.ErrorIs(t, err, ErrNotBackup, offset)
		}
	}
}

type repeatedByte byte

func (b repeatedByte) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(b)
	}
	return len(p), nil
}

func TestEndlessInputThatIsNoBackupIsRefused(t *testing.T) {
	for _, b := range []repeatedByte{0, 'a', 0xff, frameMark, escapeMark} {
		_, err := ReadBackup(b, network)
		require.ErrorIs(t, err, ErrNotBackup)
	}
}

func TestLongDamageIsNotHeldInMemory(t *testing.T) {
	file := newShop(t).backup()
	hole := io.LimitReader(repeatedByte(0), 16<<20)
	var before, after runtime.MemStats
	most := uint64(0)
	runtime.GC()
	runtime.ReadMemStats(&before)
	measure := readerFunc(func([]byte) (int, error) {
		runtime.GC()
		runtime.ReadMemStats(&after)
		most = after.HeapAlloc
		return 0, io.EOF
	})
	got, err := ReadBackup(io.MultiReader(bytes.NewReader(file), hole, measure), network)
	require.NoError(t, err)
	require.Equal(t, 1, got.Damaged)
	require.Less(t, most, before.HeapAlloc+4<<20)
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// FuzzBackup requires that whatever is read can be stored, backed up and read again.
// Its second argument goes into a sound frame, since fuzzing cannot find a checksum.
func FuzzBackup(f *testing.F) {
	n := newShop(f)
	sound := n.backup()
	label := txLabel(9)
	put := append(appendField([]byte{framePut}, labelKey(&label)), encodeLabel(&label)...)
	f.Add(sound, put)
	f.Add(n.readFile(secondCopyFile), append([]byte{frameStart}, n.head.encode()...))
	f.Add(sound, []byte("P\x03va/x"))
	f.Add(capture(f, "../../testdata/v0.2.0/regtest/store")[secondCopyFile], []byte{})
	require.NoError(f, n.Close())

	f.Fuzz(func(t *testing.T, file, payload []byte) {
		for _, input := range [][]byte{file, appendFrame(bytes.Clone(sound), payload)} {
			contents, err := readBackupContents(bytes.NewReader(input), network)
			if err != nil {
				continue
			}
			contents.head.version = formatVersion
			var again bytes.Buffer
			require.NoError(t, contents.entries.writeBackup(&again, &contents.head))
			rewritten := readBackup(t, again.Bytes())
			require.Zero(t, rewritten.Damaged)
			require.Len(t, rewritten.lines(), len(contents.entries)-len(rewritten.lineage))
			require.Equal(t, readBackup(t, input).lines(), rewritten.lines())
		}
	})
}
