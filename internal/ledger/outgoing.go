package ledger

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Outgoing returns our broadcasts that are to be announced, parents first. Only a
// block, another broadcast of ours, expiry or [Ledger.Withdraw] stops one, since a
// peer can invent the rest.
func (l *Ledger) Outgoing() []*wallet.Record {
	if l.summary != nil && l.summary.Outgoing == 0 {
		return nil
	}
	var local []*tx
	for _, t := range l.index().graph.unconfirmed {
		if t.local && t.mayBeMined() {
			local = append(local, t)
		}
	}
	if len(local) == 0 {
		return nil
	}
	var records []*wallet.Record
	withdrawn := withdrawnBroadcasts(local)
	visited := make(map[*tx]bool)
	var visit func(t *tx)
	visit = func(t *tx) {
		if visited[t] {
			return
		}
		visited[t] = true
		for parent := range l.loaded.graph.parents(t) {
			visit(parent)
			if withdrawn[parent] {
				withdrawn[t] = true
			}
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

// withdrawnBroadcasts returns those of our broadcasts that are withdrawn, have
// expired, or give way to another of them. The latest wins, unless it is in doubt.
// One that underbids is still tried, until peers refuse it.
func withdrawnBroadcasts(local []*tx) map[*tx]bool {
	preference := func(t *tx) int64 {
		if t.unmined.relay.inDoubt() {
			return -t.record.Seen
		}
		return t.record.Seen
	}
	preferredFirst := slices.Clone(local)
	slices.SortFunc(preferredFirst, func(a, b *tx) int { return cmp.Compare(preference(b), preference(a)) })

	withdrawn := make(map[*tx]bool)
	claimed := make(map[wire.OutPoint]bool)
	for _, t := range preferredFirst {
		facts := &t.unmined.relay
		if facts.expired || facts.withdrawn {
			withdrawn[t] = true
			continue
		}
		hasRival := slices.ContainsFunc(t.inputs, func(op wire.OutPoint) bool { return claimed[op] })
		withdrawn[t] = hasRival && facts.verdict != underbid
		for _, op := range t.inputs {
			claimed[op] = true
		}
	}
	return withdrawn
}
