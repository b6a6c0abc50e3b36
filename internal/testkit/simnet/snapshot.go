package simnet

// Snapshot returns a tree with t's present blocks and mempool, which does not
// grow with t. It stands for a node that is stuck.
func (t *Tree) Snapshot() *Tree {
	snapshot := t.Follower()
	for _, b := range t.arrived[1:] {
		snapshot.Adopt(b)
	}
	for _, tx := range t.Mempool() {
		_ = snapshot.Accept(tx) // a reorg may have put it there already
	}
	return snapshot
}

// SetTree moves a session from its tree to a snapshot that was just taken of it,
// or back. It goes on to announce the blocks that it has missed.
func (s *Session) SetTree(tree *Tree) {
	s.tree = tree
	s.announcedTxs = tree.pool.accepted
}
