package spvnode

import (
	"errors"
	"time"

	"github.com/spvnode/spvnode/wallet"
)

// Balance is a wallet's money, in satoshis.
type Balance struct {
	Height int32 `json:"height"` // up to which blocks are scanned for this wallet
	Synced bool  `json:"synced"` // as in Status, for this wallet; if not, the amounts may be incomplete

	Confirmed   int64 `json:"confirmed_sat"`   // mature coins unspent on the chain
	Unconfirmed int64 `json:"unconfirmed_sat"` // the signed net effect of pending transactions
	Immature    int64 `json:"immature_sat"`    // coinbases with under 100 confirmations

	// BeyondGap is unspent coins that lie past the gap limit, and so are in none
	// of the above. [Status.Gaps] says how to count them.
	BeyondGap int64 `json:"beyond_gap_sat,omitempty"`
}

// A UTXO is a coin that no block has spent.
type UTXO struct {
	TxID     string `json:"txid"`
	Vout     uint32 `json:"vout"`
	Value    int64  `json:"value_sat"`
	Address  string `json:"address"` // empty if the script has no address form
	Script   string `json:"script"`  // in hex
	Height   *int32 `json:"height"`  // nil while unconfirmed
	Immature bool   `json:"immature,omitempty"`
	Label    string `json:"label,omitempty"`

	// PendingSpend is the unconfirmed transaction that spends this confirmed coin.
	PendingSpend string `json:"pending_spend,omitempty"`

	Confirmations int32 `json:"confirmations"`
}

// A Transaction is an entry of a wallet's history.
type Transaction struct {
	TxID   string        `json:"txid"`
	Height *int32        `json:"height"` // nil unless confirmed
	Net    int64         `json:"net_sat"`
	Status wallet.Status `json:"status"`
	Block  string        `json:"block,omitempty"`
	Time   time.Time     `json:"time"` // the block's, or when it was seen
	Label  string        `json:"label,omitempty"`

	Confirmations int32        `json:"confirmations"`
	Addresses     List[string] `json:"addresses"`         // of the wallet, that it pays
	Fee           *int64       `json:"fee_sat,omitempty"` // nil unless every input's value is known
}

// Balance returns that of the named wallet, or of all if name is empty. A coin
// that several wallets watch counts once.
func (n *Node) Balance(name string) (Balance, error) { return n.BalanceAt(name, 0) }

// BalanceAt is [Node.Balance] for the coins with at least minConf confirmations.
// If that is above 0, nothing is unconfirmed.
func (n *Node) BalanceAt(name string, minConf int32) (Balance, error) {
	if minConf < 0 {
		return Balance{}, errNegativeDepth
	}
	return readAccount(n, name, func(a account) (Balance, error) { return a.balance(minConf), nil })
}

// UTXOs returns the coins of the named wallet, or of all, oldest first.
func (n *Node) UTXOs(name string) ([]UTXO, error) { return n.UTXOsAt(name, 0) }

// UTXOsAt is [Node.UTXOs] for the coins with at least minConf confirmations.
func (n *Node) UTXOsAt(name string, minConf int32) ([]UTXO, error) {
	if minConf < 0 {
		return nil, errNegativeDepth
	}
	return readAccount(n, name, func(a account) ([]UTXO, error) { return a.utxos(minConf), nil })
}

// History returns the transactions of the named wallet, or of all, oldest first.
func (n *Node) History(name string) ([]Transaction, error) {
	history, _, err := n.HistoryPage(name, 0, -1)
	return history, err
}

// HistoryPage returns the last limit entries of [Node.History] that come before
// its last skip, and how many entries it has. A negative limit is no limit.
func (n *Node) HistoryPage(name string, skip, limit int) (page []Transaction, total int, err error) {
	if skip < 0 {
		return nil, 0, invalid(errors.New("the number of entries to skip cannot be negative"))
	}
	page, err = readAccount(n, name, func(a account) ([]Transaction, error) {
		page, total = a.history(skip, limit)
		return page, nil
	})
	return page, total, err
}
