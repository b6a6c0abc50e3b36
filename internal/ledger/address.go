package ledger

import (
	"errors"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/wallet"
)

// An Address is one that a wallet derives.
type Address struct {
	Text   string
	Script []byte
	Place  Place
}

// Why there is no next address.
var (
	ErrNoAddress = errors.New("no unused receiving address is watched: add a ranged descriptor or an extended public key")
	ErrNoChange  = errors.New("no unused change address is watched")
)

// NextAddress returns the receiving address after the last one paid or reserved,
// or the first such of a list of single addresses. Among several descriptors it
// prefers the one used most, then native segwit.
func (v View) NextAddress() (Address, error) {
	switch w, ok := v.summarised(); {
	case !ok:
		return v.next(false, ErrNoAddress)
	case w.Next != nil:
		return *w.Next, nil
	}
	return Address{}, ErrNoAddress
}

// NextChange is NextAddress for the change branches.
func (v View) NextChange() (Address, error) { return v.next(true, ErrNoChange) }

func (v View) next(change bool, none error) (best Address, err error) {
	x, bestScore := v.l.index(), -1
	consider := func(branch int) {
		w := x.list.Terms(branch)
		if w.Change != change || !v.includes(branch) {
			return
		}
		index, ok := x.freeIndex(branch)
		if !ok {
			return
		}
		for _, script := range x.scriptsAt(branch, index) {
			score := 0
			if u := x.usages[branch]; u != nil && (*descriptor.Descriptor)(x.list.Descriptor(branch)).AgainstOrigin() {
				score = 1 // the wallet that holds the keys does not show these
			} else if u != nil {
				score = 2 + 2*(u.payments+int(w.Reserved))
				if txscript.IsPayToWitnessPubKeyHash(script) {
					score++
				}
			}
			if score <= bestScore {
				continue
			}
			if text := wallet.Address(script, v.l.net); text != "" {
				best, bestScore = Address{text, script, Place{Branch: branch, Index: index}}, score
			}
		}
	}
	for _, branch := range x.list.RangedBranches() {
		consider(branch)
	}
	for branch := 0; bestScore < 0 && branch < x.list.Len(); branch++ {
		consider(branch)
	}
	if bestScore < 0 {
		return best, none
	}
	return best, nil
}

// freeIndex picks the index after the highest in use. A confirmed payment counts
// only within the confirmed reach, so at its end an earlier hole is taken instead.
func (x *index) freeIndex(branch int) (uint32, bool) {
	u := x.usages[branch]
	if u == nil {
		return 0, !x.taken(branch, 0)
	}
	reserved := x.list.Terms(branch).Reserved
	next := u.after(reserved, u.reach, usedByStranger)
	for next < maxIndexes && x.taken(branch, next) {
		next++
	}
	if next >= u.reach {
		for hole := u.reach; hole > reserved; hole-- {
			if !x.taken(branch, hole-1) {
				return hole - 1, true
			}
		}
	}
	return next, next < maxIndexes
}

// taken reports whether an index was paid, or reserved by any wallet that has it.
func (x *index) taken(branch int, index uint32) bool {
	for _, script := range x.scriptsAt(branch, index) {
		if x.coins.purses[string(script)] != nil {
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
func (x *index) scriptsAt(branch int, index uint32) (scripts [][]byte) {
	for script := range x.list.Scripts(branch, index, index+1) {
		scripts = append(scripts, script)
	}
	if scripts == nil {
		scripts, _ = x.list.Descriptor(branch).Scripts(index) // an index without a key has none
	}
	return scripts
}
