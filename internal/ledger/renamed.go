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

// Unplace is [Ledger.ResolveAgain].
func (l *Ledger) Unplace() { l.ResolveAgain() }

// Widen is [Ledger.MergeBirthday].
func (l *Ledger) Widen(birthday int32, birthTime int64, heightAt func(time.Time) int32) error {
	return l.MergeBirthday(birthday, birthTime, heightAt)
}
