package spvnode

import (
	"encoding/hex"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/wallet"
)

// A Draft is what the node remembers of a PSBT that it built, and that has not been sent.
// One that 0.2.0 built has no Wallet, Fee or amounts.
type Draft struct {
	ID       string       `json:"id"`
	Wallet   string       `json:"wallet"`
	Created  time.Time    `json:"created"`
	Label    string       `json:"label,omitempty"`
	Coins    []string     `json:"coins"` // as TXID:INDEX
	Outputs  []PSBTOutput `json:"outputs"`
	Fee      int64        `json:"fee_sat"`
	Replaces string       `json:"replaces,omitempty"` // the transaction that it is to replace
}

// Drafts returns the unsent drafts of the named wallet, or of all, oldest first. A new
// draft keeps off their coins and change addresses where it can. The last 100 are kept,
// for two weeks or until one of their coins is spent in a block.
func (n *Node) Drafts(name string) ([]Draft, error) {
	records, err := node.Read(n.engine, func(s *node.State) ([]drafts.Record, error) {
		return s.Drafts(), s.CheckWallet(name)
	})
	if err != nil {
		return nil, err
	}
	list := []Draft{}
	for _, r := range records {
		if name == "" || r.Wallet == name {
			list = append(list, describeRecord(r, n.engine.Params))
		}
	}
	return list, nil
}

func describeRecord(r drafts.Record, net *chaincfg.Params) Draft {
	d := Draft{ID: r.ID(), Wallet: r.Wallet, Created: r.Made.UTC().Truncate(time.Second), Label: r.Label, Fee: r.Fee}
	for _, op := range r.Inputs {
		d.Coins = append(d.Coins, op.String())
	}
	for _, out := range r.Outputs {
		d.Outputs = append(d.Outputs, PSBTOutput{
			Address: wallet.Address(out.Script, net),
			Script:  hex.EncodeToString(out.Script),
			Value:   out.Value,
			Change:  out.Change,
			Label:   out.Label,
		})
	}
	d.Replaces = txidOrEmpty(r.Replaces)
	return d
}

// DropDrafts forgets drafts by their IDs, or none if one is unknown. That recalls nothing:
// a PSBT that has been signed can still be sent.
func (n *Node) DropDrafts(ids ...string) error { return n.engine.DropDrafts(ids) }

// Freeze keeps coins out of new drafts. An item is a coin as TXID:INDEX, or an address,
// which stands for all the coins that it has and will get. If one is not watched, nothing
// changes. It is stored as Spendable in the item's BIP329 label.
func (n *Node) Freeze(items ...string) error { return n.setFrozen(items, true) }

// Unfreeze undoes [Node.Freeze]. One coin of a frozen address can be unfrozen, and a coin
// that was frozen by itself stays so when its address is unfrozen.
func (n *Node) Unfreeze(items ...string) error { return n.setFrozen(items, false) }

func (n *Node) setFrozen(texts []string, frozen bool) error {
	var items []spend.Freezable
	for i, text := range texts {
		item, err := spend.ParseFreezable(text, n.engine.Params)
		if err != nil {
			return invalidItem("item", i, len(texts), err)
		}
		items = append(items, item)
	}
	return n.engine.SetFrozen(items, frozen)
}
