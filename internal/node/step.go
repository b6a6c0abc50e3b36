package node

import (
	"time"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
)

func newBatch() *store.Batch { return &store.Batch{Notes: make(map[string][]byte)} }

// step runs the scanner and carries out its output: it stores first, and then sends.
// If b is not nil, it is stored in the same write, and at once. After an error the
// state is of no more use.
func (s *State) step(b *store.Batch) error {
	now := time.Now()
	out, err := s.Scanner.Step(now)
	if err != nil {
		return s.fail(err)
	}
	if s.Running() {
		s.observeStep(&out)
	}
	if err := s.commit(&out, b, now); err != nil {
		return s.fail(err)
	}
	for _, notice := range out.Notices {
		s.log.Warn(notice)
	}
	if s.Running() && !s.trust.doubted && s.lookAhead.isDue(now) {
		s.lookAhead.check(now, s.Scanner, s.Ledger, s.Chain.Height())
	}
	if s.calls.requests.TakeNews() {
		s.calls.waiters.wake()
	}
	if s.run != nil {
		s.run.send(&out)
	}
	return nil
}

// commit stores out, after all else that follows the scan has added its part to b.
func (s *State) commit(out *scan.Output, b *store.Batch, now time.Time) error {
	urgent := b != nil
	if b == nil {
		b = newBatch()
	}
	if err := s.addToPrivacyLog(b, sentByStep(out)); err != nil {
		return err
	}
	if err := s.addFeeSamples(b, out.Sampled); err != nil {
		return err
	}
	if err := s.noteSentDrafts(b, out.Wallet.Records); err != nil {
		return err
	}
	if err := s.undone.addTo(b); err != nil {
		return err
	}
	if err := s.addEvents(b, out, now); err != nil {
		return err
	}
	for _, observe := range s.observers {
		observe(s.Ledger, &out.Wallet)
	}
	if err := s.failure(); err != nil {
		return err // nothing that was read from a damaged store may be written
	}
	if !urgent && len(b.Notes)+len(b.Items)+len(b.Events) == 0 {
		b = nil
	}
	return s.writer.write(s.Scanner, s.Chain.Base(), out, b, now)
}

// addEvents has the orders follow out, and puts in b the events that tell of both.
func (s *State) addEvents(b *store.Batch, out *scan.Output, now time.Time) error {
	recheck := s.shouldRecheck(now)
	change := events.Change{
		Updates: out.Wallet.Updates,
		Orders:  s.updateOrders(b, &out.Wallet, recheck, now),
		Scan:    trustedScan{s},
		Recheck: recheck,
	}
	if out.Reorg != nil {
		change.Fork = &out.Reorg.Fork
	}
	if out.NewTip {
		change.NewTip = &out.Scanned
	}
	encoded, err := events.Encode(s.builder.Build(change, b.Notes), now)
	b.Events = append(b.Events, encoded...)
	return err
}
