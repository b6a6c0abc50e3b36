package spvnode

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// An account is the named wallet, or all of them if name is empty. It changes
// nothing, and is good while the node's lock is held.
type account struct {
	name   string
	params *chaincfg.Params
	chain  *chain.Chain
	ledger *ledger.Ledger
	labels *label.Set
	scan   *scan.Report
}

func (n *Node) account(name string) account {
	return account{name, n.params, n.chain, n.ledger, n.labels, &n.scanner.Report}
}

// withAccount runs f with the node to itself, if there is such an account.
func withAccount[T any](n *Node, name string, f func(account) (T, error)) (T, error) {
	return locked(n, func() (result T, err error) {
		a := n.account(name)
		if err := a.check(); err != nil {
			return result, err
		}
		return f(a)
	})
}

// check keeps a mistyped name from passing for an empty wallet.
func (a account) check() error {
	if a.name == "" || a.ledger.List().Count(a.name) > 0 {
		return nil
	}
	return notFound(advice.Add(fmt.Errorf("there is no wallet named %q", a.name), "`spvnode wallets` shows those there are"))
}

func (a account) view() ledger.View { return a.ledger.View(a.name, a.chain.Height()) }

func (a account) watches(yield func(wallet.Watch) bool) {
	list := a.ledger.List()
	for i := range list.Len() {
		if (a.name == "" || list.Terms(i).Wallet == a.name) && !yield(list.Watch(i)) {
			return
		}
	}
}

func (a account) balance(minConf int32) Balance {
	v := a.view()
	b := Balance{Height: a.scan.Scanned(a.name), Synced: a.scan.Synced(a.name), BeyondGap: v.BeyondGap()}
	b.Confirmed, b.Unconfirmed, b.Immature = v.BalanceAt(minConf)
	return b
}

func (a account) utxos(minConf int32) []UTXO {
	v, utxos := a.view(), []UTXO{}
	for _, c := range v.Coins() {
		u := UTXO{
			TxID: c.Hash.String(), Vout: c.Index, Value: c.Value, Immature: c.Immature,
			Address: wallet.Address(c.Script, a.params), Script: hex.EncodeToString(c.Script),
			Confirmations: v.Confirmations(c.Block),
		}
		if u.Label = a.labels.OfCoin(c.OutPoint, u.Address); c.Block != nil {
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
	payments := receiptsOf(e, a.labels, a.params)
	addresses, listed := make([]string, 0, len(payments)), map[string]bool{"": true}
	for _, p := range payments {
		if !listed[p.Address] {
			listed[p.Address], addresses = true, append(addresses, p.Address)
		}
	}
	t.Addresses, t.Label = listOf(addresses), a.labels.OfTx(t.TxID)
	if i := slices.IndexFunc(payments, func(p Receipt) bool { return p.Label != "" }); i >= 0 && t.Label == "" {
		t.Label = payments[i].Label
	}
	return t
}

func (a account) addresses() []Address {
	addresses := []Address{}
	for listed := range a.view().Addresses() {
		text := wallet.Address(listed.Script, a.params)
		if text == "" {
			continue
		}
		w, index := a.ledger.List().Terms(listed.Place.Branch), listed.Place.Index
		address := Address{
			Address: text, Index: index, Wallet: w.Wallet, Label: a.labels.OfAddress(text),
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

// nextAddress takes no name to mean the only wallet, or else the default one.
func (a account) nextAddress() (ledger.Address, error) {
	if a.name == "" && len(a.ledger.List().Wallets()) > 1 {
		if a.name = DefaultWallet; a.check() != nil {
			return ledger.Address{}, invalid(errors.New("there are several wallets: name the one to be paid"))
		}
	}
	next, err := a.view().NextAddress()
	if err != nil {
		return next, notFound(err)
	}
	return next, nil
}

func (a account) spendable() *spend.Wallet {
	height := a.chain.Height()
	return &spend.Wallet{Name: a.name, Net: a.params, Ledger: a.ledger, Height: height, TipTime: a.chain.Header(height).Timestamp, Now: time.Now()}
}
