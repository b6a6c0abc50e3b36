package events

import (
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// reconciledNote is there if the events have always given the history. Version 0.1.0
// did not write it, and left some with wrong amounts.
const reconciledNote = "events-agree"

// NeedReconciling reports whether the stored events may not give the history: after
// an upgrade, or a repair that lost transactions or events.
func NeedReconciling(s *store.Snapshot) bool {
	upgraded := s.LastEvent > 0 && s.Notes[reconciledNote] == nil
	return upgraded || len(s.Repairs) > 0
}

// Reconcile has the ledger's next changes correct the stored events, and puts in
// notes what must be stored with them.
func (b *Builder) Reconcile(notes map[string][]byte) error {
	statusOfType := map[Type]wallet.Status{Settled: wallet.Confirmed}
	for status, t := range typeOfStatus {
		statusOfType[t] = status
	}
	lastReported := make(map[chainhash.Hash]ledger.Reported)
	err := b.log.Replay(func(event Event) {
		status, ofTransaction := statusOfType[event.Type]
		if ofTransaction {
			lastReported[hashOf(event.TxID)] = ledger.Reported{Status: status, Block: hashOf(event.Hash), Net: event.Net}
		}
	})
	if err != nil {
		return err
	}
	nonePruned := b.log.Last() <= store.KeptEvents
	b.Ledger.Reconcile(lastReported, nonePruned)
	notes[reconciledNote] = []byte{1}
	return nil
}

// hashOf returns the zero hash for empty text, which an unconfirmed transaction
// has for its block.
func hashOf(text string) chainhash.Hash {
	hash, err := chainhash.NewHashFromStr(text)
	if err != nil {
		return chainhash.Hash{}
	}
	return *hash
}
