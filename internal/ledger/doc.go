// Package ledger keeps what is watched and the transactions that touch it, and
// serves coins, history and totals from indexes that each change updates. It
// does no I/O beyond reading its [Storage], and has no clock.
//
// Every answer is a function of the set of transactions and the watches, so the
// order in which things were found never shows. The tests hold the indexes to a
// plain recomputation of that function.
//
// # Parts
//
//   - [watchlist.List] holds the branches and their scripts.
//   - A graph holds the transactions, who spends what, and which unconfirmed
//     ones stand.
//   - A usage applies the gap limit to one ranged branch.
//   - A book holds the totals and history of one wallet, or of all.
//   - [Ledger] joins them: a change queues the transactions that it may affect,
//     and settling reviews each until nothing more moves.
//
// Bodies and proofs of confirmed transactions stay in the storage.
//
// # The unproven never outranks the proven
//
// Unconfirmed payments carry the gap limit further only for other unconfirmed
// transactions. An unconfirmed transaction whose output a confirmed one spends
// was mined long ago, so it counts for nothing.
package ledger
