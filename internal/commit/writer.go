// Package commit decides when a scan's output is stored, and stores it: headers,
// ledger, coverage and events in one write.
package commit

import (
	"bytes"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/eventlog"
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

const scanNote = "scan"

// A Scanner is what a [Writer] asks of a [scan.Scanner].
type Scanner interface {
	State() ([]byte, error)
	Synced(wallet string) bool
}

// An Announcer adds to b, whose Notes are not nil, the events that tell of out.
type Announcer func(b *store.Batch, out *scan.Output, now time.Time) error

// A Writer stores the outputs of a scanner and its successors. It is not safe for
// concurrent use, and must not be used after an error.
type Writer struct {
	store    *store.Store
	events   *eventlog.Log
	announce Announcer

	stored      position
	filters     map[int32][]byte // not yet stored
	filterBytes int
}

// A position is a scan as it is stored.
type position struct {
	scanned int32
	synced  bool
	state   []byte
	at      time.Time // when the scan was last known to be there
}

// NewWriter returns a writer to a store that held snapshot.
func NewWriter(s *store.Store, snapshot *store.Snapshot, events *eventlog.Log, announce Announcer) *Writer {
	return &Writer{
		store: s, events: events, announce: announce,
		stored:  position{scanned: snapshot.Scanned, state: snapshot.Notes[scanNote]},
		filters: make(map[int32][]byte),
	}
}

// Stored returns what a new scanner resumes from.
func (w *Writer) Stored() (scanned int32, state []byte) { return w.stored.scanned, w.stored.state }

// Write stores out, the latest output of a scanner whose headers begin at base,
// unless it is mere progress that can wait. If extra is not nil, it is stored in
// the same write, and at once. The event log hears of new events only once they
// are stored.
func (w *Writer) Write(scanner Scanner, base int32, out *scan.Output, extra *store.Batch, now time.Time) error {
	for height, filter := range out.Filters {
		w.filters[height], w.filterBytes = filter, w.filterBytes+len(filter)
	}
	pressing := extra != nil || out.Pressing() || out.Scanned < w.stored.scanned || w.filterBytes > maxUnstoredBytes
	if !pressing && now.Sub(w.stored.at) < w.patience(scanner, out) {
		return nil
	}
	state, err := scanner.State()
	if err != nil {
		return err
	}
	if pressing || w.filterBytes > 0 || out.Scanned != w.stored.scanned || !bytes.Equal(state, w.stored.state) {
		b := WithNotes(extra)
		b.Base, b.Notes[scanNote] = &base, state
		if err := w.commit(b, out, now); err != nil {
			return err
		}
	}
	w.stored = position{out.Scanned, scanner.Synced(""), state, now}
	return nil
}

// patience returns how long an output that is not pressing may go unstored. Reaching
// the tip cannot wait, nor can becoming synced there or ceasing to be.
func (w *Writer) patience(scanner Scanner, out *scan.Output) time.Duration {
	switch {
	case out.Scanned < out.Height:
		return progressInterval
	case out.Scanned == w.stored.scanned && w.filterBytes == 0 && scanner.Synced("") == w.stored.synced:
		return restInterval
	}
	return 0
}

func (w *Writer) commit(b *store.Batch, out *scan.Output, now time.Time) error {
	b.Height, b.Scanned, b.Pages, b.Filters = out.Height, out.Scanned, out.Pages, w.filters
	c := &out.Wallet
	b.Watches, b.Unwatched, b.Records, b.Forgotten = c.Watches, c.Unwatched, c.Records, c.Forgotten
	for descriptor, scripts := range c.Scripts {
		b.Notes[store.ScriptsNote(descriptor)] = scripts
	}
	if err := w.announce(b, out, now); err != nil {
		return err
	}
	if err := w.store.Commit(b); err != nil {
		return fmt.Errorf("storing failed, so the wallet is not synced: %w", err)
	}
	clear(w.filters)
	w.filterBytes = 0
	w.events.Appended(len(b.Events))
	return nil
}

// WithNotes returns b, or a new batch if it is nil, ready to take notes.
func WithNotes(b *store.Batch) *store.Batch {
	if b == nil {
		b = new(store.Batch)
	}
	if b.Notes == nil {
		b.Notes = make(map[string][]byte)
	}
	return b
}
