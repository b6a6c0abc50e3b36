package ledger

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Outgoing returns our broadcasts that are to be announced, parents first. Only a
// block or another broadcast of ours stops one, since a peer can invent the rest.
func (l *Ledger) Outgoing() (records []*wallet.Record) {
	var local []*tx
	for _, t := range l.waiting() {
		if t.local && t.mayBeMined() {
			local = append(local, t)
		}
	}
	if len(local) == 0 {
		return nil
	}
	withdrawn, visited := superseded(local), make(map[*tx]bool)
	var visit func(t *tx)
	visit = func(t *tx) {
		if visited[t] {
			return
		}
		visited[t] = true
		for parent := range l.loaded.graph.parents(t) {
			visit(parent)
			withdrawn[t] = withdrawn[t] || withdrawn[parent]
		}
		if t.local && t.mayBeMined() && !withdrawn[t] {
			records = append(records, t.record)
		}
	}
	for _, t := range local {
		visit(t)
	}
	return records
}

// superseded returns those of our broadcasts that give way to another of them:
// the latest wins, unless it is in doubt. One that underbids is still tried,
// until peers refuse it.
func superseded(local []*tx) map[*tx]bool {
	preference := func(t *tx) int64 {
		if t.loose.doubt != noDoubt {
			return -t.record.Seen
		}
		return t.record.Seen
	}
	lost, claimed := make(map[*tx]bool), make(map[wire.OutPoint]bool)
	for _, t := range slices.SortedFunc(slices.Values(local), func(a, b *tx) int { return cmp.Compare(preference(b), preference(a)) }) {
		lost[t] = t.loose.doubt != underbid && slices.ContainsFunc(t.inputs, func(op wire.OutPoint) bool { return claimed[op] })
		for _, op := range t.inputs {
			claimed[op] = true
		}
	}
	return lost
}
