// Package groups divides the watched scripts by when they entered the wallet, and
// holds each group's coverage.
//
// A watch that is added, or a look-ahead that grows, starts a group without
// coverage, so the past is searched for the new scripts only while the others go
// on following the tip. Once a wallet lacks nothing, its groups become one.
package groups

import "github.com/spvnode/spvnode/internal/scan/coverage"

// A Group is scripts of one wallet that entered it together. The coins found for
// them belong to it. Its scripts never change: a new group takes its place.
type Group struct {
	Wallet string `json:"wallet"`

	// A wallet's first group has the scripts that no later one has. A later one has
	// the wallet's branches within Added, but for what has grown since, and the
	// indexes in Grown.
	Added Branches  `json:"added,omitzero"`
	Grown []Indexes `json:"grown,omitempty"`

	// GrewAt is the height of the payment that made a look-ahead grow, or 0.
	GrewAt int32 `json:"since,omitempty"`

	// SyncedAbove is one above the tip at which the wallet was first synced with these
	// scripts and birthdays, or 0 if it has not been.
	SyncedAbove int32 `json:"synced_above,omitempty"`

	coverage.Coverage

	// ID tells the group from all others of this run.
	ID int `json:"-"`

	// These follow from the ledger.
	From    int32 `json:"-"` // the first height at which a payment counts
	Size    int   `json:"-"` // about the number of scripts
	Undated bool  `json:"-"` // a birthday is a date that has no height yet
}

// Heights returns those at which the group matters, on a chain with that tip.
func (g *Group) Heights(tip int32) coverage.Range { return coverage.Between(g.From, tip) }

// Missing returns the heights that are left to search.
func (g *Group) Missing(policy coverage.Policy, tip int32) []coverage.Range {
	return coverage.Missing(g.Runs, policy, g.Heights(tip))
}

// Branches are the ledger's branches numbered from First and below End.
type Branches struct {
	First int `json:"first"`
	End   int `json:"end"`
}

func (b Branches) contains(branch int) bool { return b.First <= branch && branch < b.End }

// without returns the branches' numbers once those of gone are removed.
func (b Branches) without(gone Branches) Branches {
	return Branches{First: gone.renumber(b.First), End: gone.renumber(b.End)}
}

// renumber returns a branch's number once the branches of b are removed.
func (b Branches) renumber(branch int) int {
	removedBelow := max(min(branch, b.End)-b.First, 0)
	return branch - removedBelow
}

// Indexes are a branch's derivation indexes from From and below To.
type Indexes struct {
	Branch int    `json:"branch"`
	From   uint32 `json:"from"`
	To     uint32 `json:"to"`
}
