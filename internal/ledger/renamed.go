package ledger

import "time"

// Shifts is [Ledger.WatchChanges].
func (l *Ledger) Shifts() []WatchChange { return l.WatchChanges() }

// Unplace is [Ledger.ResolveAgain].
func (l *Ledger) Unplace() { l.ResolveAgain() }

// Widen is [Ledger.MergeBirthday].
func (l *Ledger) Widen(birthday int32, birthTime int64, heightAt func(time.Time) int32) error {
	return l.MergeBirthday(birthday, birthTime, heightAt)
}
