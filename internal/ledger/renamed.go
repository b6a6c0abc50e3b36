package ledger

import (
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// Held is [Ledger.MarkHeld].
func (l *Ledger) Held(id chainhash.Hash, now time.Time) { l.MarkHeld(id, now) }

// Dropped is [Ledger.MarkDropped].
func (l *Ledger) Dropped(id chainhash.Hash) { l.MarkDropped(id) }

// Refused is [Ledger.MarkRefused] without a reason.
func (l *Ledger) Refused(id chainhash.Hash) { l.MarkRefused(id, "") }
