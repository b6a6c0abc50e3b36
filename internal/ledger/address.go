package ledger

import (
	"errors"
	"iter"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
)

// An Address is one that a wallet derives.
type Address struct {
	Text   string
	Script []byte
	Place  Place
}

// ErrNoAddress says that there is no next address.
var ErrNoAddress = errors.New(
	"no unused receiving address is watched: add a ranged descriptor or an extended public key")

// NextAddress returns the receiving address after the last one paid or reserved,
// or the first such of a list of single addresses. Among several descriptors it
// prefers the one used most, then native segwit.
func (v View) NextAddress() (Address, error) {
	var next *Address
	if s := v.summarisedReceiver(); s != nil {
		next = s.Next
	} else if next = v.nextRangedAddress(); next == nil {
		next = v.nextSingleAddress()
	}
	if next == nil {
		return Address{}, ErrNoAddress
	}
	return *next, nil
}

func (v View) nextRangedAddress() *Address {
	x := v.ledger.index()
	var best *Address
	bestScore := -1
	for _, branch := range x.list.RangedBranches() {
		if !v.includes(branch) || x.list.Terms(branch).Change {
			continue
		}
		index := x.freeIndex(branch)
		if index >= maxIndexes {
			continue
		}
		for _, script := range x.scriptsAt(branch, index) {
			score := x.receivingScore(branch, script)
			if score <= bestScore {
				continue
			}
			if a := x.address(script, Place{Branch: branch, Index: index}); a != nil {
				best = a
				bestScore = score
			}
		}
	}
	return best
}

// receivingScore is higher for a script of a ranged branch that is better to give out.
func (x *index) receivingScore(branch int, script []byte) int {
	if (*descriptor.Descriptor)(x.list.Descriptor(branch)).AgainstOrigin() {
		return 0 // the wallet that holds the keys does not show these
	}
	uses := x.usages[branch].payments + int(x.list.Terms(branch).Reserved)
	score := 1 + 2*uses
	if txscript.IsPayToWitnessPubKeyHash(script) {
		score++
	}
	return score
}

func (v View) nextSingleAddress() *Address {
	x, w := v.indexes()
	for w.lists.takenBranches < x.list.Count(v.name) {
		branch := x.list.Nth(v.name, w.lists.takenBranches)
		if !x.list.Ranged(branch) && !x.list.Terms(branch).Change && !x.taken(branch, 0) {
			if scripts := x.list.AddressScripts(branch, 0); len(scripts) > 0 {
				return x.address(scripts[0], Place{Branch: branch})
			}
		}
		w.lists.takenBranches++
	}
	return nil
}

// address returns nil if the script has none.
func (x *index) address(script []byte, p Place) *Address {
	text := wallet.Address(script, x.net)
	if text == "" {
		return nil
	}
	return &Address{Text: text, Script: script, Place: p}
}

// freeIndex picks a ranged branch's index after the highest in use. A confirmed
// payment counts only within the gap limit, so at its end an earlier hole is
// taken instead.
func (x *index) freeIndex(branch int) uint32 {
	u := x.usages[branch]
	reserved := x.list.Terms(branch).Reserved
	next := u.afterLastUsed(reserved, u.confirmedEnd, usedByStranger)
	for next < maxIndexes && x.taken(branch, next) {
		next++
	}
	if next < u.confirmedEnd {
		return next
	}
	for afterHole := u.confirmedEnd; afterHole > reserved; afterHole-- {
		if !x.taken(branch, afterHole-1) {
			return afterHole - 1
		}
	}
	return next
}

// taken reports whether an index was paid, or reserved by any wallet that has it.
func (x *index) taken(branch int, index uint32) bool {
	for _, script := range x.scriptsAt(branch, index) {
		if x.coins.byScript[string(script)] != nil {
			return true
		}
		for p := range x.list.Places(script) {
			if p.Index < x.list.Terms(p.Branch).Reserved {
				return true
			}
		}
	}
	return false
}

// scriptsAt returns the scripts at an index, which need not be derived yet.
func (x *index) scriptsAt(branch int, index uint32) [][]byte {
	scripts := slices.Collect(x.list.Scripts(branch, index, index+1))
	if scripts == nil {
		scripts, _ = x.list.Descriptor(branch).Scripts(index) // an index without a key has none
	}
	return scripts
}

// Unused yields a ranged branch's indexes after the highest that is paid or
// reserved, as far as a payment to them would count.
func (l *Ledger) Unused(branch int) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		x := l.index()
		u := x.usages[branch]
		if u == nil {
			return
		}
		w := l.list.Terms(branch)
		end := u.ownEnd(w.Gap)
		for index := u.afterLastUsed(w.Reserved, end, usedByStranger); index < end; index++ {
			if !x.taken(branch, index) && !yield(index) {
				return
			}
		}
	}
}

// AfterLastPaid returns the index after a ranged branch's highest that was paid, or 0.
func (l *Ledger) AfterLastPaid(branch int) uint32 {
	u := l.index().usages[branch]
	if u == nil {
		return 0
	}
	return u.afterLastUsed(0, maxIndexes, usedByStranger)
}

// Reserve hands out a branch's addresses up to and including that at p, for good.
// The gap limit then counts from there.
func (l *Ledger) Reserve(p Place) error {
	if l.reserveInSummary(p) {
		return l.Err()
	}
	x := l.index()
	l.list.Reserve(p.Branch, p.Index+1)
	if u := x.usages[p.Branch]; u != nil {
		x.markStale(u)
	}
	l.settleUse(watchlist.Never)
	return l.Err()
}
