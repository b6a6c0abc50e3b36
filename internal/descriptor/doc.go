// Package descriptor reads what a user can watch, and derives its scripts: an
// address, a bitcoin: URI (BIP21, BIP321), an extended public key or an output
// descriptor (BIP380-389). It does no I/O and refuses private keys.
//
// A descriptor's canonical text identifies a watch on disk, so the text that
// [Parse] gives for an item must never change.
package descriptor
