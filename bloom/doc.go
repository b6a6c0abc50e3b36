// Package bloom is a library of approximate sets: structures that answer "is
// this key a member?" in a few bits a key. A yes is wrong at a rate of your
// choosing. A no is never wrong, except in [Decaying].
//
// # Choosing a kind
//
// Constructors take the number of keys n, or the keys themselves, and the
// false-positive rate p.
//
//	[Blocked]      the fastest; [ConcurrentBlocked] takes adds from many goroutines
//	[Classic]      the smallest plain filter, at any rate
//	[Partitioned]  one slice of the array for each hash
//	[Scalable]     when n is not known
//	[Cuckoo]       delete, in little space
//	[Counting]     delete, with adds that never fail
//	[Layered]      how often a key was seen
//	[MultiSet]     which of up to 64 sets holds a key
//	[Decaying]     the recent keys of an endless stream
//	[Cascade]      no false positive among known non-members
//	[Bloomier]     a fixed map from keys to small values
//	[Golomb]       the smallest, for a fixed set; BIP158's format
//	[BIP37]        the filter of Bitcoin's filterload message
//
// [Matcher] tests one list of keys against many BIP158 filters.
//
// # Operations
//
// Every kind is a [Filter], and works with [ContainsBatch], [Write] and [Read].
// [Union], [Intersect], [Fold] and [Salvage] name the kinds they take.
// [PlanClassic] and its neighbours size a filter without building it.
//
// Any number of goroutines may query a filter while none changes it. Adds and
// queries do not allocate, except when a [Scalable] grows.
//
// # Hashing
//
// BIP37 uses Murmur3, Golomb uses SipHash, and the rest use XXH3 with fixed
// seeds, so that filters built apart can be merged. Someone who picks the keys
// can therefore search for false positives; where that matters, pass keys
// through a keyed hash first.
//
// On amd64 with AVX2, BIP37, Blocked and Matcher use vector code. Other
// processors, and builds with the purego tag, use Go that gives the same bits.
package bloom
