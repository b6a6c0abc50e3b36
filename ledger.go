package spvnode

import (
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/ledger"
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

// read runs f on the ledger of the named wallet, or of all if name is empty.
func read[T any](n *Node, name string, f func(ledger.View) (T, error)) (T, error) {
	return locked(n, func() (result T, err error) {
		if err := n.checkWallet(name); err != nil {
			return result, err
		}
		return f(n.ledger.View(name, n.chain.Height()))
	})
}

// walletSynced reports whether the named wallet is synced, or all are if name is empty.
func (n *Node) walletSynced(name string) bool { return n.scanner.Synced(name) }

// walletScanned returns up to which block the named wallet is scanned, or all are.
func (n *Node) walletScanned(name string) int32 { return n.scanner.Scanned(name) }

var errNegativeDepth = invalid(errors.New("a number of confirmations cannot be negative"))

// Balance returns that of the named wallet, or of all if name is empty. A coin
// that several wallets watch counts once.
func (n *Node) Balance(name string) (Balance, error) { return n.BalanceAt(name, 0) }

// BalanceAt is [Node.Balance] for the coins with at least minConf confirmations.
// If that is above 0, nothing is unconfirmed.
func (n *Node) BalanceAt(name string, minConf int32) (Balance, error) {
	if minConf < 0 {
		return Balance{}, errNegativeDepth
	}
	return read(n, name, func(ledger.View) (Balance, error) { return n.balance(name, minConf), nil })
}

func (n *Node) balance(name string, minConf int32) Balance {
	v := n.ledger.View(name, n.chain.Height())
	b := Balance{Height: n.walletScanned(name), Synced: n.walletSynced(name), BeyondGap: v.BeyondGap()}
	b.Confirmed, b.Unconfirmed, b.Immature = v.BalanceAt(minConf)
	return b
}

// UTXOs returns the coins of the named wallet, or of all, oldest first.
func (n *Node) UTXOs(name string) ([]UTXO, error) { return n.UTXOsAt(name, 0) }

// UTXOsAt is [Node.UTXOs] for the coins with at least minConf confirmations.
func (n *Node) UTXOsAt(name string, minConf int32) ([]UTXO, error) {
	if minConf < 0 {
		return nil, errNegativeDepth
	}
	return read(n, name, func(v ledger.View) ([]UTXO, error) {
		utxos := []UTXO{}
		for _, c := range v.Coins() {
			u := UTXO{
				TxID: c.Hash.String(), Vout: c.Index, Value: c.Value, Immature: c.Immature,
				Address: wallet.Address(c.Script, n.params), Script: hex.EncodeToString(c.Script),
				Confirmations: v.Confirmations(c.Block),
			}
			if u.Label = n.labels.OfCoin(c.OutPoint, u.Address); c.Block != nil {
				u.Height = new(c.Block.Height)
			}
			if c.SpentBy != nil {
				u.PendingSpend = c.SpentBy.String()
			}
			if u.Confirmations >= minConf {
				utxos = append(utxos, u)
			}
		}
		return utxos, nil
	})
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
	page, err = read(n, name, func(v ledger.View) ([]Transaction, error) {
		var entries []ledger.Entry
		entries, total = v.Page(skip, limit)
		page := make([]Transaction, len(entries))
		for i, e := range entries {
			page[i] = n.transaction(v, e)
		}
		return page, nil
	})
	return page, total, err
}

func (n *Node) transaction(v ledger.View, e ledger.Entry) Transaction {
	t := Transaction{TxID: e.ID.String(), Net: e.Net, Status: e.Status, Confirmations: v.Confirmations(e.Block), Fee: e.Fee}
	if t.Time = time.Unix(0, e.Seen).UTC().Truncate(time.Second); e.Block != nil {
		t.Height, t.Block, t.Time = new(e.Block.Height), e.Block.Hash.String(), time.Unix(e.Block.Time, 0).UTC()
	}
	payments := receiptsOf(e, n.labels, n.params)
	addresses, listed := make([]string, 0, len(payments)), map[string]bool{"": true}
	for _, p := range payments {
		if !listed[p.Address] {
			listed[p.Address], addresses = true, append(addresses, p.Address)
		}
	}
	t.Addresses, t.Label = listOf(addresses), n.labels.OfTx(t.TxID)
	if i := slices.IndexFunc(payments, func(p Receipt) bool { return p.Label != "" }); i >= 0 && t.Label == "" {
		t.Label = payments[i].Label
	}
	return t
}
