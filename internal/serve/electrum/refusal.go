package electrum

import (
	"fmt"
	"strings"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// Bitcoin Core's words for why it refuses a transaction. Electrum shows nothing of a
// server's error but those of these that it finds in it. Sparrow looks at the start.
const (
	wordsUndecodable    = "TX decode failed"
	wordsMalformed      = "Transaction check failed"
	wordsConfirmed      = "Transaction already in block chain; Transaction outputs already in utxo set"
	wordsSpent          = "bad-txns-inputs-missingorspent"
	wordsOverspent      = "bad-txns-in-belowout"
	wordsBadSignature   = "mandatory-script-verify-flag-failed"
	wordsLowFee         = "min relay fee not met"
	wordsHighFee        = "Fee exceeds maximum configured by user"
	wordsLowReplacement = "insufficient fee, rejecting replacement"
	wordsConflict       = "txn-mempool-conflict"
	wordsMempoolFull    = "mempool full"
	wordsOther          = "Transaction rejected by AcceptToMemoryPool"
)

// translations find Core's words by a part of what spvnode or btcd says. The first
// that fits is taken.
var translations = []struct{ said, words string }{
	{said: "already confirmed", words: wordsConfirmed},
	{said: "transaction already exists", words: wordsConfirmed},
	{said: "a confirmed transaction has spent", words: wordsSpent},
	{said: "fully-spent", words: wordsSpent},
	{said: "outputs exceed the inputs", words: wordsOverspent},
	{said: "less than the amount spent", words: wordsOverspent},
	{said: "required maturity", words: "bad-txns-premature-spend-of-coinbase"},
	{said: "replacement transaction has an insufficient", words: wordsLowReplacement},
	{said: "evicts more transactions", words: "too many potential replacements"},
	{said: "spends new unconfirmed input", words: "replacement-adds-unconfirmed"},
	{said: "already spent in mempool", words: wordsConflict},
	{said: "fee filter", words: wordsLowFee},
	{said: "under the required amount", words: wordsLowFee},
	{said: "insufficient priority", words: wordsLowFee},
	{said: "low fees", words: wordsLowFee},
	{said: "minimum fee", words: wordsLowFee},
	{said: wordsLowFee, words: wordsLowFee},
	{said: "absurd", words: wordsHighFee},
	{said: "dust", words: "dust"},
	{said: "not finalized", words: "non-final"},
	{said: "sequence locks", words: "non-BIP68-final"},
	{said: "non-standard script", words: "scriptpubkey"},
	{said: "signature", words: wordsBadSignature},
	{said: "failed to validate input", words: wordsBadSignature},
	{said: "transaction is invalid", words: wordsMalformed},
	{said: "coinbase", words: wordsMalformed},
}

// refusal puts Core's words before an explanation of our own.
func refusal(words, format string, a ...any) *rpcError {
	return failf(codeBadRequest, "%s: the transaction was rejected: %s", words, fmt.Sprintf(format, a...))
}

// refusalFor returns the error for a reason in spvnode's or a peer's words.
func refusalFor(reason string) *rpcError {
	for _, t := range translations {
		if strings.Contains(reason, t.said) {
			return refusal(t.words, "%s", reason)
		}
	}
	return refusal(wordsOther, "%s", reason)
}

// refusalOf returns nil if the transaction is confirmed or pending.
func refusalOf(outcome ledger.Outcome) *rpcError {
	status := outcome.State.Status()
	switch {
	case status == wallet.Confirmed || status == wallet.Pending:
		return nil
	case outcome.Ancestor != nil:
		return refusal(wordsSpent, "it depends on %s, which is %s", outcome.Ancestor, outcome.State)
	case outcome.State == ledger.StateConflicted && outcome.LostTo != nil:
		return refusal(wordsSpent, "the confirmed transaction %s spends the same coins", outcome.LostTo)
	case outcome.State == ledger.StateReplaced:
		return refusal(wordsLowReplacement, "it does not displace %s, which spends the same coins", outcome.LostTo)
	case outcome.Reason != "":
		return refusalFor(outcome.Reason)
	}
	return refusal(wordsOther, "no peer took it")
}
