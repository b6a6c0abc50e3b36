// Package wallet holds what is watched and the ledger that follows from it.
// It does no I/O and never sees a private key.
//
// [ParseItem] turns an address, an extended public key or an output descriptor
// (BIP380-389) into descriptors. A [Wallet] derives their scripts, keeps the
// transactions that touch them, and computes coins and history from that set
// alone, so the order in which transactions were found never shows.
//
// A ranged descriptor follows the gap-limit rule applied to the whole chain at
// once. Scripts are watched well beyond the gap, but a payment out there only
// counts once confirmed payments to lower indexes bring it within reach.
package wallet
