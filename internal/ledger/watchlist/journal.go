package watchlist

import (
	"slices"

	"github.com/spvnode/spvnode/wallet"
)

// A Shift is one change to the list, in the branch numbers of that moment.
type Shift struct {
	Kind          ShiftKind
	Branch, Count int
	From          uint32
	OldBirthday   int32
}

// A ShiftKind says what a [Shift] did.
type ShiftKind uint8

// The kinds of shift.
const (
	Added     ShiftKind = iota + 1 // Count new branches from Branch on
	Grown                          // Branch derived more, from index From
	Backdated                      // Branch's birthday fell from OldBirthday, which may be Unresolved
	Removed                        // Count branches from Branch on are gone
)

// Changes is what must be stored to bring a stored list up to date. Apply
// removals first.
type Changes struct {
	Watches   []wallet.Watch
	Unwatched []wallet.Watch

	// Scripts spares deriving them again, by descriptor; nil removes. Nothing
	// else is lost without them.
	Scripts map[string][]byte
}

// A journal is what has happened to a list and was not yet asked for.
type journal struct {
	shifts    []Shift
	changed   int // branches so marked
	unwatched []wallet.Watch
	derived   []*account
	obsolete  map[string][]byte // nil for each descriptor whose scripts are no longer needed

	// The descriptors of the branches just added, to spare writing them again.
	texts     []string
	textsFrom int
}

func (j *journal) text(i int) string {
	if i -= j.textsFrom; i >= 0 && i < len(j.texts) {
		return j.texts[i]
	}
	return ""
}

// last returns the latest shift if it is of that kind.
func (j *journal) last(kind ShiftKind) *Shift {
	if n := len(j.shifts); n > 0 && j.shifts[n-1].Kind == kind {
		return &j.shifts[n-1]
	}
	return nil
}

func (j *journal) added(i int, descriptor string) {
	if len(j.texts) == 0 {
		j.textsFrom = i
	}
	j.texts = append(j.texts, descriptor)
	if s := j.last(Added); s != nil {
		s.Count++
	} else {
		j.shifts = append(j.shifts, Shift{Kind: Added, Branch: i, Count: 1})
	}
}

func (j *journal) grown(i int, from uint32) {
	if s := j.last(Added); s == nil || i < s.Branch {
		j.shifts = append(j.shifts, Shift{Kind: Grown, Branch: i, Count: 1, From: from})
	}
}

func (j *journal) backdated(i int, old int32) {
	j.shifts = append(j.shifts, Shift{Kind: Backdated, Branch: i, Count: 1, OldBirthday: old})
}

func (j *journal) removed(i int) {
	if s := j.last(Removed); s != nil && s.Branch == i {
		s.Count++
	} else {
		j.shifts = append(j.shifts, Shift{Kind: Removed, Branch: i, Count: 1})
	}
}

func (l *List) markChanged(i int) {
	if !l.branches[i].changed {
		l.branches[i].changed = true
		l.journal.changed++
	}
}

// Shifts returns what happened since the last call, in order. A branch that
// grows straight after it is added has no shift for that.
func (l *List) Shifts() (shifts []Shift) {
	shifts, l.journal.shifts = l.journal.shifts, nil
	return shifts
}

// Changes returns what changed since the last call.
func (l *List) Changes() Changes {
	j := &l.journal
	c := Changes{Unwatched: j.unwatched}
	if j.changed > 0 {
		c.Watches = slices.Grow(c.Watches, j.changed)
		for i := range l.branches {
			if l.branches[i].changed {
				l.branches[i].changed, c.Watches = false, append(c.Watches, l.Watch(i))
			}
		}
	}
	if c.Scripts = j.obsolete; len(j.derived) > 0 {
		if c.Scripts == nil {
			c.Scripts = make(map[string][]byte)
		}
		for _, a := range j.derived {
			if !a.unstored {
				continue
			}
			// Wallets may share a descriptor.
			if packed, key := l.pack(a), a.descriptor.String(); len(packed) > len(c.Scripts[key]) {
				c.Scripts[key] = packed
			}
			a.unstored = false
		}
	}
	*j = journal{shifts: j.shifts}
	return c
}
