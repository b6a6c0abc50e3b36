package miniscript

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// Locks are a relative and an absolute timelock, as older() and after() write
// them. Zero is no lock.
type Locks struct{ Older, After uint32 }

// LocksOf returns the timelocks that an input of tx meets (BIP65 and BIP112).
func LocksOf(tx *wire.MsgTx, input int) Locks {
	var l Locks
	sequence := tx.TxIn[input].Sequence
	if uint32(tx.Version) >= 2 && sequence&wire.SequenceLockTimeDisabled == 0 {
		l.Older = sequence
	}
	if sequence != wire.MaxTxInSequenceNum {
		l.After = tx.LockTime
	}
	return l
}

// OlderIsTime reports whether Older counts periods of 512 seconds, and not blocks.
func (l Locks) OlderIsTime() bool { return l.Older&wire.SequenceLockTimeIsSeconds != 0 }

// OlderCount returns the blocks or periods that Older stands for.
func (l Locks) OlderCount() uint32 { return l.Older & wire.SequenceLockTimeMask }

// AfterIsTime reports whether After is a Unix time, and not a height.
func (l Locks) AfterIsTime() bool { return l.After >= txscript.LockTimeThreshold }

// Meet reports whether a transaction with these locks also meets the needed ones.
func (l Locks) Meet(needed Locks) bool {
	olderMet := l.Older != 0 && l.OlderIsTime() == needed.OlderIsTime() && l.OlderCount() >= needed.OlderCount()
	afterMet := l.AfterIsTime() == needed.AfterIsTime() && l.After >= needed.After
	return (needed.Older == 0 || olderMet) && (needed.After == 0 || afterMet)
}

// Timelocks returns each pair of locks that some way of signing the script needs,
// the earliest first. The zero pair stands for the ways that need none. It is empty
// if signatures are not enough, because every way needs the preimage of a hash.
func (s *Script) Timelocks() []Locks {
	return waysOf[[]Locks](lockTally{}, s.root).sat
}

// A lockTally lists locks in order, each pair once.
type lockTally struct{}

func (lockTally) items(...[]byte) []Locks       { return []Locks{{}} }
func (lockTally) publicKey(int) []Locks         { return []Locks{{}} }
func (lockTally) signature(int) []Locks         { return []Locks{{}} }
func (lockTally) timelock(needed Locks) []Locks { return []Locks{needed} }

func (lockTally) either(a, b []Locks) []Locks { return SortLocks(slices.Concat(a, b)) }

// both need not look at units, since [Script.Check] refuses a way that mixes them.
func (lockTally) both(below, above []Locks) []Locks {
	var joined []Locks
	for _, a := range below {
		for _, b := range above {
			later := Locks{Older: a.Older, After: max(a.After, b.After)}
			if a.Older == 0 || b.OlderCount() > a.OlderCount() {
				later.Older = b.Older
			}
			joined = append(joined, later)
		}
	}
	return SortLocks(joined)
}

// SortLocks puts the earliest first and drops repeats, in place.
func SortLocks(list []Locks) []Locks {
	slices.SortFunc(list, func(a, b Locks) int {
		return cmp.Or(cmp.Compare(a.Older, b.Older), cmp.Compare(a.After, b.After))
	})
	return slices.Compact(list)
}
