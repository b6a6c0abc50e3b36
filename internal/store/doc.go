// Package store keeps a node's state in one folder: block headers, what is
// watched, the ledger's transactions with their proofs, the scan position,
// labels, collections of keyed items, events and a cache of compact filters.
//
// [Open] a folder, [Store.Load] it once, and then [Store.Commit] each [Batch] of
// changes. A batch is one atomic LevelDB write, so a crash leaves the state of
// some earlier commit.
//
// # User data
//
// Watches, labels, our own unconfirmed transactions and the items of a
// [UserCollection] are user data: peers cannot give them back. Each change to
// them is also appended to a second copy beside the database, and either copy
// heals the other. A backup is a file in the second copy's format; see
// [Store.Backup] and [ReadBackup].
//
// # Damage
//
// Each commit carries digests of all that is stored, so Open notices whatever
// LevelDB lost. It then rebuilds the database from what is sound, lowers the
// scan position so that the rest is fetched again, and says so in
// [Snapshot.Repairs].
//
// Header pages, items and events are checked when they are read, and so are the
// transactions of a store that [OpenLazily] opened. Damage to them gives
// [ErrDamaged], and [Store.Reopen] or the next Open repairs it.
//
// A Store is safe for concurrent use.
package store
