// Package descriptor reads what a user can watch, and derives its scripts: an
// address, a bitcoin: URI (BIP21, BIP321), an extended public key, an output
// descriptor (BIP379-389, BIP393) or a wallet policy. It does no I/O and refuses
// private keys.
//
// A descriptor's canonical text identifies a watch on disk, so the text that
// [Parse] gives for an item must never change.
package descriptor
