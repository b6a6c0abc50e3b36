// Package scan is the sync state machine. It has no sockets, disk, clock or
// goroutines: the caller reports what happened, with the time, and then calls
// [Scanner.Step] for what to store, send and announce.
//
// # The scan position
//
// Every block up to the position is covered: it was searched for every script
// and every unspent outpoint that the wallet has at that point. Above it lies a
// window of blocks being asked about. A source (bloom.go, compact.go, full.go)
// says when it has heard enough about a block, and may call for the whole of it
// (blocks.go); the position then moves past it (window.go).
//
// A proven transaction enters the ledger as soon as it arrives, in whatever
// order. What is done in order is deciding that nothing else is missing.
// Whatever voids that judgement (a reorg, new scripts, a peer caught lying)
// lowers the position and empties the window.
package scan
