// Package spend builds the transactions that a hardware or offline signer signs,
// and turns what comes back into one that can be sent. It holds no private key,
// does no I/O, and takes time and randomness as inputs.
//
// [Wallet.Spend] and [Wallet.Bump] make a [Draft]: a PSBT of version 0 (BIP174,
// with BIP371 for taproot) that is replaceable (BIP125). Its fee is for the longest
// signatures that it can get, so the signed transaction never pays less than the
// rate.
//
// [Wallet.Combine] and [Wallet.Finish] read PSBTs. Their amounts, scripts and keys
// come from the ledger wherever it has them, since a file can say anything.
//
// The methods of [State] are quick, and run under the node's lock. Those of [Wallet]
// are slow: they copy what they need into a snapshot, and work on that without the
// lock. A draft goes through these files in order:
//
//	snapshot.go   what is copied from the ledger, with holdings.go
//	coins.go      which coins may be spent, with account.go and paths.go
//	select.go     which of them are, with ancestors.go, retry.go and change.go
//	draft.go      the PSBT
//	inspect.go    reading it back, as any other is read
//	review.go     how it stands to other payments and drafts
package spend
