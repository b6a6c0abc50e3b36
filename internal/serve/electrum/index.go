package electrum

import "github.com/spvnode/spvnode/internal/ledger"

// maxTouched bounds the changed scripts that wait for the server to take them.
const maxTouched = 100_000

// A scriptIndex holds the watched scripts by hash, and which of them have changed.
// The node's lock guards it.
type scriptIndex struct {
	ledger  *ledger.Ledger // that was indexed; a repair replaces it
	scripts map[ScriptHash][]byte
	hashed  []uint32 // by branch: the indexes below this are in scripts
	changes Changes
}

// newScriptIndex hashes all that is watched.
func newScriptIndex(l *ledger.Ledger) *scriptIndex {
	x := &scriptIndex{ledger: l}
	x.hashScripts(l, true)
	return x
}

// note takes in each change to the ledger.
func (x *scriptIndex) note(l *ledger.Ledger, c *ledger.Changes) {
	afresh := l != x.ledger || len(c.Unwatched) > 0
	if afresh || len(c.Watches) > 0 {
		x.ledger = l
		x.hashScripts(l, afresh)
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
func (x *scriptIndex) hashScripts(l *ledger.Ledger, afresh bool) {
	if afresh {
		x.scripts = make(map[ScriptHash][]byte)
		x.hashed = nil
	}
	x.hashed = append(x.hashed, make([]uint32, l.Len()-len(x.hashed))...)
	for branch, from := range x.hashed {
		x.hashed[branch] = l.Branch(branch).Derived
		for script := range l.ScriptsOf(branch, from, x.hashed[branch]) {
			x.scripts[HashOf(script)] = script
		}
	}
}

// takeChanges returns what happened since the last call.
func (x *scriptIndex) takeChanges() Changes {
	changes := x.changes
	x.changes = Changes{}
	return changes
}
