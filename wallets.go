package spvnode

import (
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
)

// A Wallet is a named set of watches, with its balance and how far it is scanned.
type Wallet struct {
	Name    string `json:"name"`
	Watches int    `json:"watches"`
	Balance
}

// Wallets lists the wallets by name.
func (n *Node) Wallets() ([]Wallet, error) {
	return node.Read(n.engine, func(s *node.State) ([]Wallet, error) {
		wallets := []Wallet{}
		list := s.Ledger.List()
		for _, name := range list.Wallets() {
			balance := account{State: s, name: name}.balance(0)
			wallets = append(wallets, Wallet{Name: name, Watches: list.Count(name), Balance: balance})
		}
		return wallets, nil
	})
}

// A Gap is a run of unused addresses with payments after it.
//
// If Uncounted is above 0, those payments lie past the watch's gap limit and are
// not in the balance: watch the descriptor again with a Gap of Needed. Otherwise
// they count, as their addresses were reserved, but the wallet that holds the keys
// will not find them until its own gap limit is raised to Needed.
type Gap struct {
	Watch
	Needed    uint32 `json:"needed_gap"`
	Uncounted int    `json:"uncounted_payments"`
	Unspent   int64  `json:"uncounted_sat"` // what is left of them
}

func gapsOf(l *ledger.Ledger) (gaps []Gap) {
	for _, g := range l.Gaps() {
		gaps = append(gaps, Gap{
			Watch:     publicWatch(l.List().Watch(g.Branch)),
			Needed:    g.Needed,
			Uncounted: g.Payments,
			Unspent:   g.Unspent,
		})
	}
	return gaps
}
