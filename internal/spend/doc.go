// Package spend builds the transactions that a hardware or offline signer signs,
// and turns what comes back into one that can be sent. It holds no private key,
// does no I/O, and takes time and randomness as inputs.
//
// [Wallet.Spend] and [Wallet.Bump] make a [Draft]: a PSBT of version 0 (BIP174,
// with BIP371 for taproot) that is replaceable (BIP125). Its fee is for the longest
// signatures that it can get, so the signed transaction never pays less than the
// rate.
//
// [Wallet.Explain] and [Wallet.Finish] read PSBTs. Their amounts, scripts and keys
// come from the ledger wherever it has them, since a file can say anything.
package spend
