package spend

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	maxDrafts     = 100
	draftLifetime = 14 * 24 * time.Hour
	draftsVersion = 1
)

// Drafts remembers those that may yet be signed, so that a new one can avoid
// their change addresses and tell of their coins. It locks nothing. The zero
// value is empty.
type Drafts struct{ oldestFirst []memo }

// A memo is what is kept of a draft.
type memo struct {
	Made     time.Time
	Inputs   []wire.OutPoint
	Paid     [][]byte
	Change   []byte
	Replaces *chainhash.Hash
}

type storedDrafts struct {
	Version int
	Drafts  []memo
}

// DecodeDrafts reads what [Drafts.Encode] wrote. Anything else gives no drafts,
// which costs only warnings.
func DecodeDrafts(data []byte) Drafts {
	var stored storedDrafts
	if json.Unmarshal(data, &stored) != nil || stored.Version != draftsVersion {
		return Drafts{}
	}
	return Drafts{stored.Drafts}
}

// Encode returns the drafts in the form in which they are stored.
func (d *Drafts) Encode() ([]byte, error) {
	return json.Marshal(storedDrafts{draftsVersion, d.oldestFirst})
}

// Add remembers a draft.
func (d *Drafts) Add(draft *Draft) {
	d.oldestFirst = append(d.oldestFirst[max(len(d.oldestFirst)-maxDrafts+1, 0):], draft.memo)
}

// prune forgets the drafts that are old, were sent, or lost a coin to another transaction.
func (d *Drafts) prune(w *Wallet) {
	d.oldestFirst = slices.DeleteFunc(d.oldestFirst, func(m memo) bool {
		return w.Now.Sub(m.Made) > draftLifetime || slices.ContainsFunc(m.Inputs, func(op wire.OutPoint) bool {
			if !w.stands(op.Hash) {
				return true
			}
			spender := w.spender(op)
			return spender != nil && (spender.Block != nil || m.Replaces == nil || spender.ID != *m.Replaces)
		})
	})
}

// shared returns a coin that both m and the inputs spend.
func (m *memo) shared(inputs map[wire.OutPoint]bool) (wire.OutPoint, bool) {
	if i := slices.IndexFunc(m.Inputs, func(op wire.OutPoint) bool { return inputs[op] }); i >= 0 {
		return m.Inputs[i], true
	}
	return wire.OutPoint{}, false
}

func setOf(inputs []wire.OutPoint) map[wire.OutPoint]bool {
	set := make(map[wire.OutPoint]bool, len(inputs))
	for _, op := range inputs {
		set[op] = true
	}
	return set
}

// changeHeld returns the change scripts of the drafts that can be mined beside
// a transaction with these inputs.
func (d *Drafts) changeHeld(besides []wire.OutPoint) map[string]bool {
	held, inputs := make(map[string]bool), setOf(besides)
	for _, m := range d.oldestFirst {
		if _, conflicts := m.shared(inputs); !conflicts {
			held[string(m.Change)] = true
		}
	}
	return held
}

// clashes tells of the latest draft that a new one excludes, and of the latest
// that it may repeat.
func (d *Drafts) clashes(draft memo, w *Wallet) (warnings []string) {
	var excludes, repeats string
	inputs := setOf(draft.Inputs)
	for _, m := range d.oldestFirst {
		made := m.Made.UTC().Format("2006-01-02 15:04:05 UTC")
		if op, conflicts := m.shared(inputs); conflicts {
			excludes = fmt.Sprintf("the draft of %s spends the same coin, %s, so only one of the two can be mined. To make both payments, broadcast that one first, or choose other coins", made, op)
			continue
		}
		for _, script := range m.Paid {
			// A replacement repeats a payment that was sent, and not one that is still a draft.
			if m.Replaces == nil && slices.ContainsFunc(draft.Paid, func(paid []byte) bool { return bytes.Equal(paid, script) }) {
				repeats = fmt.Sprintf("the draft of %s also pays %s, from other coins: if both are sent, it is paid twice", made, w.address(script))
			}
		}
	}
	return slices.DeleteFunc([]string{excludes, repeats}, func(warning string) bool { return warning == "" })
}
