// Package scan is the sync state machine. It has no sockets, disk, clock or
// goroutines: the caller reports what happened, with the time, and then calls
// [Scanner.Step] for what to store, send and announce.
//
// The scanner only joins its parts, which are the packages below this one:
//
//   - roster knows the peers, and headers downloads the chain from them.
//   - cohort groups the watched scripts, and coverage records what was searched
//     for each group, how, and on whose word.
//   - plan compares that with what the settings and the peers ask for, and gives
//     what is missing to a source: bip37, compact or full.
//   - The clerk, in this package, enters what sources find in the ledger and in
//     the coverage. seals hears later peers on what was searched by compact filters.
//   - pending deals with unconfirmed transactions.
//
// There is no scan position. Progress and "synced" are worked out from the
// coverage, and whatever calls for another search (a reorg, a new coin, a peer
// caught lying, a rescan) just removes some of it.
package scan
