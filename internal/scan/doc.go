// Package scan is the sync state machine. It has no sockets, disk, clock or
// goroutines: the caller reports what happened, with the time, and then calls
// [Scanner.Step] for what to store, send and announce.
//
// The scan records facts, and derives each answer from them in one place:
//
//   - What is left to search? Package groups divides the watched scripts, and package
//     coverage records what was searched for each group, how and by which peers.
//     coverage.Missing compares that with what the settings ask for.
//   - What do we ask, and of whom? plan.Next decides from a snapshot. The dispatcher
//     (dispatch.go) takes that snapshot, and hands each assignment to a source: bip37,
//     bip157 or blocks. The applier (results.go) enters what they find.
//   - Is a peer any good? peers.Peer.State.
//   - Are we synced, and if not, why? [Scanner.SyncStatus], from the coverage and from what
//     package headers knows of the peers' tips.
//   - Is a sync over? [Scanner.Outcome].
//
// Package mempool deals with unconfirmed transactions. [Requests] are what callers want
// beside the wallets: blocks and filters (lookups.go), and searches that are not stored
// (package searches), which go through the same plan and sources (searching.go).
//
// There is no scan position. Whatever calls for another search (a reorg, a new coin, a
// peer caught lying, a rescan) just removes some coverage.
package scan
