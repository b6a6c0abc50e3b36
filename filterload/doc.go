// Package filterload is the client's side of BIP37: it turns a wallet into the
// filters that peers are given, follows what a peer's copy becomes, and checks
// the merkle blocks that come back.
//
// A [Set] holds one element for each script and each awaited outpoint, split
// over as many filters as the target rate needs. Its [Plan] should be stored
// and passed to the next Set: two filters of one wallet that differ in tweak or
// size can be intersected to strip away the false positives.
//
// [Set.Load] gives a filterload message and the [Mirror] of that filter. Filters
// are loaded with BLOOM_UPDATE_ALL, so a peer adds every output that matches,
// false hits too; the mirror tells when that has worn the filter out.
//
// [Verify] checks a merkle block and [FromBlock] a whole one. Both give a [Tree],
// from which the proof of a single transaction can be cut.
//
// Nothing here does I/O or is safe for concurrent use.
package filterload
