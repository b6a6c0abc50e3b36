package lookup

import "github.com/spvnode/spvnode/internal/ledger"

const (
	// A client that asks about a script this near a branch's end widens the branch.
	branchMargin = 50

	// maxTouched bounds the changed scripts that wait for the server to take them.
	maxTouched = 100_000
)

// An Index is what a node keeps for its server: the watched scripts by hash, and
// which of them have changed. It is not safe for concurrent use. Its methods are
// given the ledger, since a repair replaces that.
type Index struct {
	Warning string // see [Node.Warn]

	scripts map[ScriptHash][]byte
	hashed  []uint32 // by branch: the indexes below this are in scripts
	changes Changes
}

// NewIndex hashes all that is watched.
func NewIndex(l *ledger.Ledger) *Index {
	x := new(Index)
	x.hashScripts(l, true)
	return x
}

// Note takes in each change to the ledger.
func (x *Index) Note(l *ledger.Ledger, c *ledger.Changes) {
	if len(c.Watches)+len(c.Unwatched) > 0 {
		x.hashScripts(l, len(c.Unwatched) > 0)
		x.changes.All = true
	}
	if x.changes.All || len(x.changes.Scripts)+len(c.Touched) > maxTouched {
		x.changes = Changes{All: true}
		return
	}
	for _, script := range c.Touched {
		x.changes.Scripts = append(x.changes.Scripts, HashOf(script))
	}
}

// hashScripts indexes the scripts derived since the last call, or all afresh.
func (x *Index) hashScripts(l *ledger.Ledger, afresh bool) {
	if afresh {
		x.scripts, x.hashed = make(map[ScriptHash][]byte), nil
	}
	x.hashed = append(x.hashed, make([]uint32, l.Len()-len(x.hashed))...)
	for branch, from := range x.hashed {
		x.hashed[branch] = l.Branch(branch).Derived
		for script := range l.ScriptsOf(branch, from, x.hashed[branch]) {
			x.scripts[HashOf(script)] = script
		}
	}
}

// TakeChanges returns what happened since the last call.
func (x *Index) TakeChanges() (changes Changes) {
	changes, x.changes = x.changes, Changes{}
	return changes
}

// Widen derives more of each branch whose end the script is near.
func (x *Index) Widen(l *ledger.Ledger, script ScriptHash) error {
	for _, p := range placesNearEnd(l, x.scripts[script]) {
		if err := l.DeriveAhead(p); err != nil {
			return err
		}
	}
	return nil
}

// placesNearEnd returns where a script is among the last of a branch that can grow.
func placesNearEnd(l *ledger.Ledger, script []byte) (near []ledger.Place) {
	for p := range l.Places(script) {
		if p.Index+branchMargin >= l.Branch(p.Branch).Derived && l.MayDeriveAhead(p) {
			near = append(near, p)
		}
	}
	return near
}
