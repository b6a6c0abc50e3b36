package spvnode

import (
	"encoding/hex"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/wallet"
)

// An account converts the named wallet, or all of them if name is empty, to the
// public types. Like its state, it is good only under the node's lock.
type account struct {
	*node.State
	name string
}

// readAccount is [node.Read] for the named wallet, if there is one.
func readAccount[T any](n *Node, name string, f func(account) (T, error)) (T, error) {
	return node.Read(n.engine, func(s *node.State) (T, error) {
		if err := s.CheckWallet(name); err != nil {
			var none T
			return none, err
		}
		return f(account{State: s, name: name})
	})
}

func (a account) view() ledger.View { return a.View(a.name) }

func (a account) balance(minConf int32) Balance {
	v := a.view()
	b := Balance{Height: a.Scanner.Scanned(a.name), Synced: a.Synced(a.name), BeyondGap: v.BeyondGap()}
	b.Confirmed, b.Unconfirmed, b.Immature = v.BalanceAt(minConf)
	return b
}

func (a account) utxos(minConf int32) []UTXO {
	v, utxos := a.view(), []UTXO{}
	for _, c := range v.Coins() {
		u := UTXO{
			TxID: c.Hash.String(), Vout: c.Index, Value: c.Value, Immature: c.Immature,
			Address: wallet.Address(c.Script, a.Params), Script: hex.EncodeToString(c.Script),
			Confirmations: v.Confirmations(c.Block),
		}
		if u.Label = a.Labels.OfCoin(c.OutPoint, u.Address); c.Block != nil {
			u.Height = new(c.Block.Height)
		}
		if c.SpentBy != nil {
			u.PendingSpend = c.SpentBy.String()
		}
		if u.Confirmations >= minConf {
			utxos = append(utxos, u)
		}
	}
	return utxos
}

func (a account) history(skip, limit int) (page []Transaction, total int) {
	entries, total := a.view().Page(skip, limit)
	page = make([]Transaction, len(entries))
	for i, e := range entries {
		page[i] = a.transaction(e)
	}
	return page, total
}

func (a account) transaction(e ledger.Entry) Transaction {
	t := Transaction{TxID: e.ID.String(), Net: e.Net, Status: e.Status, Confirmations: a.view().Confirmations(e.Block), Fee: e.Fee}
	if t.Time = time.Unix(0, e.Seen).UTC().Truncate(time.Second); e.Block != nil {
		t.Height, t.Block, t.Time = new(e.Block.Height), e.Block.Hash.String(), time.Unix(e.Block.Time, 0).UTC()
	}
	payments := events.OutputsOf(e, a.Labels, a.Params)
	addresses, listed := make([]string, 0, len(payments)), map[string]bool{"": true}
	for _, p := range payments {
		if !listed[p.Address] {
			listed[p.Address], addresses = true, append(addresses, p.Address)
		}
	}
	t.Addresses, t.Label = listOf(addresses), a.Labels.OfTx(t.TxID)
	if i := slices.IndexFunc(payments, func(p events.Output) bool { return p.Label != "" }); i >= 0 && t.Label == "" {
		t.Label = payments[i].Label
	}
	return t
}

func (a account) addresses() []Address {
	addresses := []Address{}
	for listed := range a.view().Addresses() {
		text := wallet.Address(listed.Script, a.Params)
		if text == "" {
			continue
		}
		w, index := a.Ledger.List().Terms(listed.Place.Branch), listed.Place.Index
		address := Address{
			Address: text, Index: index, Wallet: w.Wallet, Label: a.Labels.OfAddress(text),
			Change: w.Change, Reserved: index < w.Reserved, BeyondGap: listed.Remote,
		}
		for _, r := range listed.Receipts {
			if r.Confirmations > 0 {
				address.Received += r.Value
			} else {
				address.Unconfirmed += r.Value
			}
		}
		addresses = append(addresses, address)
	}
	return addresses
}
