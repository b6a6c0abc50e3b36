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
// # Format
//
// keys.go lists the kinds of key, head.go and values.go encode their values, and
// backup_write.go and frame.go describe a backup. Integers are big-endian, and a
// variable field begins with its length as a varint. Package chain lays out header
// pages, and each note has a format and version of its writer's own.
//
// Version 0.1.0 wrote format 1 and 0.2.0 format 2, whose backups had each entry as
// two fields and no frames. To change the format, raise formatVersion, extend upgrade
// in start.go, and add a sample data directory from the repository's root:
//
//	go test -run Sample . -new-sample NAME
//
// A sample may be written again until its format is released, and never after.
//
// A Store is safe for concurrent use.
package store
