package spvnode

import (
	"encoding/hex"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/wallet"
)

// Balance is a wallet's money, in satoshis.
type Balance struct {
	Height int32 `json:"height"` // up to which blocks are scanned for this wallet
	Synced bool  `json:"synced"` // as in Status, for this wallet; if not, the amounts may be incomplete

	// A pending transaction adds to Unconfirmed only while a peer holds it.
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
	Frozen   bool   `json:"frozen"` // see [Node.Freeze]

	// PendingSpend is the unconfirmed transaction that spends this confirmed coin.
	PendingSpend string `json:"pending_spend,omitempty"`

	Confirmations int32 `json:"confirmations"`
}

// Balance returns that of the named wallet, or of all if name is empty. A coin
// that several wallets watch counts once.
func (n *Node) Balance(name string) (Balance, error) { return n.BalanceAt(name, 0) }

// BalanceAt is [Node.Balance] for the coins with at least minConf confirmations.
// If that is above 0, nothing is unconfirmed.
func (n *Node) BalanceAt(name string, minConf int32) (Balance, error) {
	if minConf < 0 {
		return Balance{}, node.ErrNegativeDepth
	}
	return readAccount(n, name, func(a account) (Balance, error) { return a.balance(minConf), nil })
}

func (a account) balance(minConf int32) Balance {
	v := a.view()
	b := Balance{Height: a.Scanner.SyncStatus(a.name).Scanned, Synced: a.Synced(a.name), BeyondGap: v.BeyondGap()}
	b.Confirmed, b.Unconfirmed, b.Immature = v.BalanceAt(minConf)
	return b
}

// UTXOs returns the coins of the named wallet, or of all, oldest first.
func (n *Node) UTXOs(name string) ([]UTXO, error) { return n.UTXOsAt(name, 0) }

// UTXOsAt is [Node.UTXOs] for the coins with at least minConf confirmations.
func (n *Node) UTXOsAt(name string, minConf int32) ([]UTXO, error) {
	utxos, _, err := n.UTXOPage(name, minConf, 0, -1)
	return utxos, err
}

// UTXOPage returns a part of [Node.UTXOsAt], as [Node.HistoryPage] does of the history.
func (n *Node) UTXOPage(name string, minConf int32, skip, limit int) (page []UTXO, total int, err error) {
	if minConf < 0 {
		return nil, 0, node.ErrNegativeDepth
	}
	return readPage(n, name, skip, func(a account) ([]UTXO, int) {
		coins, total := a.view().CoinPage(minConf, skip, limit)
		return convertAll(coins, a.utxo), total
	})
}

func (a account) utxo(c ledger.Coin) UTXO {
	address := wallet.Address(c.Script, a.Params)
	u := UTXO{
		TxID:          c.Hash.String(),
		Vout:          c.Index,
		Value:         c.Value,
		Address:       address,
		Script:        hex.EncodeToString(c.Script),
		Immature:      c.Immature,
		Label:         a.Labels.OfCoin(c.OutPoint, address),
		Frozen:        spend.IsFrozen(a.Labels, c.OutPoint, address),
		PendingSpend:  txidOrEmpty(c.SpentBy),
		Confirmations: a.view().Confirmations(c.Block),
	}
	if c.Block != nil {
		u.Height = new(c.Block.Height)
	}
	return u
}

// AddressPage returns a part of [Node.Addresses], as [Node.HistoryPage] does of the history.
func (n *Node) AddressPage(name string, skip, limit int) (page []Address, total int, err error) {
	return readPage(n, name, skip, func(a account) ([]Address, int) {
		listed, total := a.view().Addresses(skip, limit)
		return convertAll(listed, a.address), total
	})
}

func (a account) address(listed ledger.Listed) Address {
	text := wallet.Address(listed.Script, a.Params)
	w := a.Ledger.List().Terms(listed.Place.Branch)
	address := Address{
		Address:   text,
		Index:     listed.Place.Index,
		Wallet:    w.Wallet,
		Label:     a.Labels.OfAddress(text),
		Change:    w.Change,
		Reserved:  listed.Place.Index < w.Reserved,
		BeyondGap: listed.BeyondUsualGap,
	}
	for _, r := range listed.Receipts {
		switch {
		case r.Confirmations > 0:
			address.Received += r.Value
		case r.InMempool:
			address.Unconfirmed += r.Value
		}
	}
	return address
}
