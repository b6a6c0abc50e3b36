package electrum

import (
	"fmt"
	"sync"

	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	importAdvice = "import the wallet with `spvnode watch import` or `spvnode watch add`"

	lightningWarning = "Never use spvnode with a wallet that has Lightning channels or swaps: " +
		"it cannot see a channel close, and the wallet can lose money."

	// maxUnwatched bounds the memory that clients can take up with invented hashes.
	maxUnwatched = 10_000
)

// unwatchedScripts are the script hashes that clients asked about and the node does
// not know. While there are any, its status warns.
type unwatchedScripts struct {
	node   Node
	strict bool // they were refused, and not served as empty

	mu     sync.Mutex
	hashes map[hash]struct{}
}

// add reports whether the hash is new.
func (u *unwatchedScripts) add(script hash) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if _, known := u.hashes[script]; known || len(u.hashes) == maxUnwatched {
		return false
	}
	u.hashes[script] = struct{}{}
	u.forgetIfWatched(script) // it may have been imported, and the set reviewed, since it was looked up
	u.warn()
	return true
}

// review forgets those that are watched by now.
func (u *unwatchedScripts) review() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for script := range u.hashes {
		u.forgetIfWatched(script)
	}
	u.warn()
}

func (u *unwatchedScripts) forgetIfWatched(script hash) {
	_ = u.node.Read(func(at Snapshot) { // a failed node has no status to warn in
		if at.Script(ScriptHash(script)).Bytes != nil {
			delete(u.hashes, script)
		}
	})
}

func (u *unwatchedScripts) warn() {
	amount := units.Count(len(u.hashes)) + " addresses that are"
	switch len(u.hashes) {
	case 0:
		u.node.Warn("")
		return
	case 1:
		amount = "an address that is"
	case maxUnwatched:
		amount = "at least " + amount
	}
	effect := "a wallet may show too little money"
	if u.strict {
		effect = "they were refused"
	}
	u.node.Warn(fmt.Sprintf("Electrum clients asked about %s not watched, so %s: %s. %s",
		amount, effect, importAdvice, lightningWarning))
}
