// Package bloom is a library of approximate sets: structures that answer "is
// this key a member?" in a few bits a key. A yes is wrong at a rate of your
// choosing. A no is never wrong, except for the keys that [Rolling] and
// [Decaying] are made to forget.
//
// # Choosing a kind
//
// Constructors take the number of keys n, or the keys themselves, and the
// false-positive rate p. [Choose] names the smallest kind for your needs.
//
//	[Blocked]      the fastest; [ConcurrentBlocked] takes adds from many goroutines
//	[Classic]      the smallest plain filter, at any rate
//	[Partitioned]  one slice of the array for each hash
//	[Fuse]         a fixed set, small and fast
//	[Scalable]     when n is not known
//	[Cuckoo]       delete, in little space
//	[Counting]     delete, with adds that never fail
//	[Rolling]      the last n keys of an endless stream
//	[Decaying]     a stream's keys that fade unless they are used
//	[Layered]      how often a key was seen
//	[MultiSet]     which of up to 64 sets holds a key
//	[Cascade]      no false positive among known non-members
//	[Bloomier]     a fixed map from keys to small values
//	[Golomb]       a fixed set in the fewest bytes at low rates; BIP158's format
//	[BIP37]        the filter of Bitcoin's filterload message
//
// [Matcher] tests one list of keys against many BIP158 filters.
//
// # Keys
//
// A key is a slice of bytes. Each method that takes one also has a form for a
// string and one for an integer, such as AddString and ContainsUint64. An integer
// is the same key as its 8 little-endian bytes. Most kinds also take a key by its
// hash: see [HashFilter]. [AddBatch], [ContainsBatch] and their namesakes for the
// other forms take many keys at once.
//
// # Operations
//
// Every kind is a [Filter], has Clone and Equal, works with [Write] and [Read],
// and marshals itself, for encoding/json and encoding/gob too. Every kind that
// takes adds has TestAndAdd and Reset. [Union], [Intersect], [Fold] and [Salvage]
// name the kinds they take. [PlanClassic] and its neighbours size a filter
// without building it.
//
// Any number of goroutines may query a filter while none changes it. Adds and
// queries do not allocate, except when a [Scalable] grows. A kind's zero value
// holds no key and has no room for one, so adding to it panics; it is there to be
// unmarshalled into.
//
// # Hashing
//
// BIP37 uses Murmur3, Golomb uses SipHash, and the rest use XXH3 with fixed
// seeds, so that filters built apart can be merged. Someone who picks the keys
// can therefore search for false positives; where that matters, pass a keyed
// hash of each key instead.
//
// Assembly serves BIP37 and Blocked on arm64 and on amd64 with AVX2, and there
// also Cuckoo, Golomb and Matcher. Other processors, and builds with the purego
// tag, use Go that gives the same bits.
package bloom
