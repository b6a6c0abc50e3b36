package ledger

// maxAhead is how far past the addresses in use a branch is widened on request.
// Derived scripts are kept and scanned for ever after, so without it a dozen
// requests could burden the node with millions.
const maxAhead = 10_000

// MayDeriveAhead reports whether p is on a ranged branch, and near enough to its
// gap limit or its last confirmed payment to call [Ledger.DeriveAhead] for.
func (l *Ledger) MayDeriveAhead(p Place) bool {
	u := l.index().usages[p.Branch]
	return u != nil && p.Index < u.after(u.reach, maxIndexes, usedInBlock)+maxAhead
}
