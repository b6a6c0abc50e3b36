package ledger

import "time"

// Unplace has [Ledger.Resolve] place every date again, and keep the lower height.
func (l *Ledger) Unplace() { l.index().list.UnplaceAbove(0) }

// Widen is [Ledger.Backdate] where a date, given here or watched, cannot be placed
// yet: the earlier of the two birthdays counts once it can. The birthday given
// here is a date if birthTime is set, else a height.
func (l *Ledger) Widen(birthday int32, birthTime int64, heightAt func(time.Time) int32) error {
	if l.index().list.Widen(birthday, birthTime, heightAt) {
		return l.fail(l.loaded.recount())
	}
	return l.Err()
}
