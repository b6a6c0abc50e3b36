package node

import (
	"bytes"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
)

// A scan that finds nothing stores its progress, and the compact filters that it
// has gathered, this often or when they come to this much.
const (
	progressInterval = 250 * time.Millisecond
	maxUnstoredBytes = 256 << 10
)

// restInterval is how often the state of a scan that rests at the tip is encoded,
// to see whether it has changed.
const restInterval = 2 * time.Second

// A storableScan is what a writer asks of a [scan.Scanner].
type storableScan interface {
	State() ([]byte, error)
	SyncStatus(wallet string) scan.SyncStatus
}

// A writer decides when a scan's output is stored, and stores it: headers, ledger,
// coverage and events in one write. It must not be used after an error.
type writer struct {
	store *store.Store
	log   *events.Log

	stored      scanPosition
	filters     map[int32][]byte // not yet stored
	filterBytes int
}

// A scanPosition is a scan as it is stored.
type scanPosition struct {
	scanned int32
	synced  bool
	state   []byte
	at      time.Time // when the scan was last known to be there
}

// newWriter returns a writer to a store that held snapshot.
func newWriter(s *store.Store, snapshot *store.Snapshot, log *events.Log) *writer {
	return &writer{
		store:   s,
		log:     log,
		stored:  scanPosition{scanned: snapshot.Scanned, state: snapshot.Notes[scanNote]},
		filters: make(map[int32][]byte),
	}
}

// write stores out, the latest output of a scanner whose headers begin at base,
// unless it is mere progress that can wait. If b is not nil, it is stored in the
// same write, and at once.
func (w *writer) write(scanner storableScan, base int32, out *scan.Output, b *store.Batch, now time.Time) error {
	for height, filter := range out.Filters {
		w.filters[height] = filter
		w.filterBytes += len(filter)
	}
	wentBack := out.Scanned < w.stored.scanned
	urgent := b != nil || out.MustStore() || wentBack || w.filterBytes > maxUnstoredBytes
	if !urgent && now.Sub(w.stored.at) < w.maxDelay(scanner, out) {
		return nil
	}
	state, err := scanner.State()
	if err != nil {
		return err
	}
	stateChanged := !bytes.Equal(state, w.stored.state)
	changed := stateChanged || w.filterBytes > 0 || out.Scanned != w.stored.scanned
	if urgent || changed {
		if b == nil {
			b = newBatch()
		}
		b.Base = &base
		if stateChanged { // or the store would read the old one, only to compare them
			b.Notes[scanNote] = state
		}
		if err := w.commit(b, out); err != nil {
			return err
		}
	}
	w.stored = scanPosition{scanned: out.Scanned, synced: scanner.SyncStatus("").Synced(), state: state, at: now}
	return nil
}

// maxDelay returns how long an output that is not urgent may go unstored. Reaching
// the tip cannot wait, nor can becoming synced there or ceasing to be.
func (w *writer) maxDelay(scanner storableScan, out *scan.Output) time.Duration {
	switch {
	case out.Scanned < out.Height:
		return progressInterval
	case out.Scanned == w.stored.scanned && w.filterBytes == 0 && scanner.SyncStatus("").Synced() == w.stored.synced:
		return restInterval
	}
	return 0
}

func (w *writer) commit(b *store.Batch, out *scan.Output) error {
	b.Height = out.Height
	b.Scanned = out.Scanned
	b.Pages = out.Pages
	b.Filters = w.filters
	b.Watches = out.Wallet.Watches
	b.Unwatched = out.Wallet.Unwatched
	b.Records = append(b.Records, out.Wallet.Records...)
	b.Forgotten = out.Wallet.Forgotten
	for descriptor, scripts := range out.Wallet.Scripts {
		b.Notes[store.ScriptsNote(descriptor)] = scripts
	}
	if err := w.store.Commit(b); err != nil {
		return fmt.Errorf("storing failed, so the wallet is not synced: %w", err)
	}
	clear(w.filters)
	w.filterBytes = 0
	w.log.Appended(len(b.Events))
	return nil
}
