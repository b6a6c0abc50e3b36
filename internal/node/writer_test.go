package node

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
)

type fakeScanner struct {
	state     string
	synced    bool
	encodings int
}

func (s *fakeScanner) State() ([]byte, error) {
	s.encodings++
	return []byte(s.state), nil
}

func (s *fakeScanner) SyncStatus(string) scan.SyncStatus {
	if s.synced {
		return scan.SyncStatus{Reason: scan.Synced}
	}
	return scan.SyncStatus{Reason: scan.Scanning}
}

// A writerFixture is a writer whose scanner rests at the genesis block, with all stored.
type writerFixture struct {
	*writer
	t       *testing.T
	scanner fakeScanner
	now     time.Time
}

func newWriterFixture(t *testing.T) *writerFixture {
	s, err := store.OpenLazily(t.TempDir(), "regtest")
	require.NoError(t, err)
	t.Cleanup(func() { s.Close() })
	var empty store.Snapshot
	log, err := events.Open(s, &empty)
	require.NoError(t, err)
	b := &writerFixture{
		writer:  newWriter(s, &empty, log),
		t:       t,
		scanner: fakeScanner{state: "old", synced: true},
		now:     time.Now(),
	}
	require.NoError(t, b.stepAfter(0, scan.Output{}))
	require.Equal(t, "old", b.stateOnDisk())
	return b
}

func (b *writerFixture) stepAfter(pause time.Duration, out scan.Output) error {
	b.now = b.now.Add(pause)
	return b.write(&b.scanner, 0, &out, nil, b.now)
}

func (b *writerFixture) stateOnDisk() string {
	snapshot, err := b.store.Load()
	require.NoError(b.t, err)
	return string(snapshot.Notes[scanNote])
}

func TestRestingScanIsSeldomEncoded(t *testing.T) {
	b := newWriterFixture(t)
	b.scanner = fakeScanner{state: "new", synced: true}
	for range 20 {
		require.NoError(t, b.stepAfter(restInterval/20, scan.Output{}))
	}
	require.Equal(t, 1, b.scanner.encodings)
	require.Equal(t, "new", b.stateOnDisk())
}

func TestChangeOfSyncedIsStoredAtOnce(t *testing.T) {
	b := newWriterFixture(t)
	for _, next := range []fakeScanner{{state: "behind"}, {state: "confirmed", synced: true}} {
		b.scanner = next
		require.NoError(t, b.stepAfter(0, scan.Output{}))
		require.Equal(t, next.state, b.stateOnDisk())
	}
}

func TestOnlyStoredEventsAreCounted(t *testing.T) {
	b := newWriterFixture(t)
	writeEvent := func() error {
		batch := newBatch()
		batch.Events = [][]byte{[]byte("tip")}
		return b.write(&b.scanner, 0, &scan.Output{}, batch, b.now)
	}
	require.NoError(t, writeEvent())
	require.EqualValues(t, 1, b.log.Last())

	require.NoError(t, b.store.Close())
	require.ErrorContains(t, writeEvent(), "storing failed")
	require.EqualValues(t, 1, b.log.Last())
}
