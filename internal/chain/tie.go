package chain

// maxTieLength bounds the work spent on a peer's branch each time a tie is looked for.
const maxTieLength = 100

// AdoptEqual makes the branch that b's peer has shown the best chain, if it has exactly
// as much work. It returns the last height kept.
func (c *Chain) AdoptEqual(b *Branch) (fork int32, ok bool) {
	c.settle(b)
	p := b.last
	if len(p.rival) == 0 || len(p.rival) > maxTieLength || p.fork < c.base || c.BelowCheckpoint(p.fork) {
		return 0, false
	}
	work := c.addWork(c.workAt(p.fork), p.rival)
	if c.err != nil || work.Cmp(c.workAt(c.height)) != 0 {
		return 0, false
	}
	c.adopt(p)
	return p.fork, true
}
