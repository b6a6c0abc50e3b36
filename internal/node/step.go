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
	if err := s.commit(&out, b, now); err != nil {
		return s.fail(err)
	}
	for _, notice := range out.Notices {
		s.log.Warn(notice)
	}
	if s.run != nil {
		s.run.send(&out)
	}
	return nil
}

// commit stores out, after all else that follows the scan has added its part to b.
func (s *State) commit(out *scan.Output, b *store.Batch, now time.Time) error {
	shown := disclosureOf(out)
	if b == nil && (!shown.empty() || len(out.Sampled) > 0) {
		b = newBatch()
	}
	if err := s.addDisclosure(b, shown); err != nil {
		return err
	}
	if err := s.addFeeSamples(b, out.Sampled); err != nil {
		return err
	}
	for _, observe := range s.observers {
		observe(s.Ledger, &out.Wallet)
	}
	return s.writer.write(s.Scanner, s.Chain.Base(), out, b, now)
}

// addEvents puts in b, which is about to be stored, the events that tell of out.
func (s *State) addEvents(b *store.Batch, out *scan.Output, now time.Time) error {
	change := events.Change{Updates: out.Wallet.Updates}
	if out.Reorg != nil {
		change.Fork = &out.Reorg.Fork
	}
	if out.NewTip {
		change.NewTip = &out.Scanned
	}
	encoded, err := events.Encode(s.builder.Build(change, b.Notes), now)
	if err != nil {
		return err
	}
	b.Events = append(b.Events, encoded...)
	return s.failure() // nothing that was read from a damaged store may be written
}
