// Package ledger keeps what is watched and the transactions that touch it, and
// serves coins, history and totals from indexes that each change updates. It
// does no I/O beyond reading its [Storage], and has no clock.
//
// Every answer is a function of the watches, the transactions and what peers showed
// of them, so the order in which things were found never shows. The tests hold the
// indexes to a plain recomputation of that function.
//
// # Parts
//
//   - [watchlist.List] holds the branches and their scripts.
//   - A graph holds the transactions, and which spends what.
//   - A usage applies the gap limit to one ranged branch.
//   - A walletIndex holds the totals, coins and history of one wallet, or of all.
//   - An index joins them: a change queues the transactions that it may affect,
//     and settling reviews each until nothing more changes.
//   - [Ledger] takes the changes, and a [View] answers for one wallet.
//
// Bodies and proofs of confirmed transactions stay in the storage.
//
// # The status of a transaction
//
// The ledger records facts: a transaction's block, and whether peers held, lacked
// or refused it (relay.go). From those, its ancestors and its rivals follows one
// [Outcome] (status.go), which every reader uses. An unconfirmed transaction counts
// only while its parents do, and adds to a balance only while a peer holds it.
//
// # The unproven never outranks the proven
//
// Unconfirmed payments carry the gap limit further only for other unconfirmed
// transactions. An unconfirmed transaction whose output a confirmed one spends
// was mined long ago, so it counts for nothing.
package ledger
