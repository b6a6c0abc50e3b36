package spvnode

import (
	"encoding/hex"
	"errors"
	"time"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// Balance is a wallet's money, in satoshis.
type Balance struct {
	Height int32 `json:"height"` // up to which blocks are scanned
	Synced bool  `json:"synced"` // as in Status; if not, the amounts may be incomplete

	Confirmed   int64 `json:"confirmed_sat"`   // mature coins unspent on the chain
	Unconfirmed int64 `json:"unconfirmed_sat"` // the signed net effect of pending transactions
	Immature    int64 `json:"immature_sat"`    // coinbases with under 100 confirmations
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

// Balance returns that of the named wallet, or of all if name is empty. A coin
// that several wallets watch counts once.
func (n *Node) Balance(name string) (Balance, error) {
	return read(n, name, func(v ledger.View) (Balance, error) {
		b := Balance{Height: n.scanner.Scanned(), Synced: n.synced()}
		b.Confirmed, b.Unconfirmed, b.Immature = v.Balance()
		return b, nil
	})
}

// UTXOs returns the coins of the named wallet, or of all, oldest first.
func (n *Node) UTXOs(name string) ([]UTXO, error) {
	return read(n, name, func(v ledger.View) ([]UTXO, error) {
		utxos := []UTXO{}
		for _, c := range v.Coins() {
			u := UTXO{
				TxID: c.Hash.String(), Vout: c.Index, Value: c.Value, Immature: c.Immature,
				Address: wallet.Address(c.Script, n.params), Script: hex.EncodeToString(c.Script),
				Label: n.coinLabel(c.OutPoint),
			}
			if c.Block != nil {
				u.Height = new(c.Block.Height)
			}
			if c.SpentBy != nil {
				u.PendingSpend = c.SpentBy.String()
			}
			utxos = append(utxos, u)
		}
		return utxos, nil
	})
}

// History returns the transactions of the named wallet, or of all, oldest first.
func (n *Node) History(name string) ([]Transaction, error) {
	return read(n, name, func(v ledger.View) ([]Transaction, error) {
		history := []Transaction{}
		for _, e := range v.History() {
			t := Transaction{TxID: e.ID.String(), Net: e.Net, Status: e.Status, Label: n.txLabel(e.ID)}
			if t.Time = time.Unix(0, e.Seen).UTC().Truncate(time.Second); e.Block != nil {
				t.Height, t.Block, t.Time = new(e.Block.Height), e.Block.Hash.String(), time.Unix(e.Block.Time, 0).UTC()
			}
			history = append(history, t)
		}
		return history, nil
	})
}

// NextAddress returns the named wallet's next unused receiving address. It stays
// the same until it is paid. An empty name means the only wallet there is, or
// else the default one.
func (n *Node) NextAddress(name string) (string, error) {
	return read(n, name, func(v ledger.View) (string, error) {
		if name == "" && len(n.ledger.List().Wallets()) > 1 {
			if n.checkWallet(DefaultWallet) != nil {
				return "", invalid(errors.New("there are several wallets: name the one to be paid"))
			}
			v = n.ledger.View(DefaultWallet, n.chain.Height())
		}
		address, err := v.NextAddress()
		if err != nil {
			return "", notFound(err)
		}
		return address.Text, nil
	})
}
