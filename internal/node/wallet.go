package node

import (
	"errors"
	"fmt"
	"iter"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// DefaultWallet is the name of the wallet that watches go to unless one is named.
const DefaultWallet = "default"

// CheckWallet keeps a mistyped name from passing for an empty wallet. An empty name
// means all wallets.
func (s *State) CheckWallet(name string) error {
	if name == "" || s.Ledger.List().Count(name) > 0 {
		return nil
	}
	return NotFound(advice.Add(fmt.Errorf("there is no wallet named %q", name), "`spvnode wallets` shows those there are"))
}

// View returns the ledger of the named wallet, or of all, at the tip.
func (s *State) View(name string) ledger.View { return s.Ledger.View(name, s.Chain.Height()) }

// Watches yields what the named wallet watches, or all do.
func (s *State) Watches(name string) iter.Seq[wallet.Watch] {
	return func(yield func(wallet.Watch) bool) {
		list := s.Ledger.List()
		for i := range list.Len() {
			if name != "" && list.Terms(i).Wallet != name {
				continue
			}
			if !yield(list.Watch(i)) {
				return
			}
		}
	}
}

// NextAddress returns the named wallet's next unused receiving address. No name means
// the only wallet, or else the default one.
func (s *State) NextAddress(name string) (ledger.Address, error) {
	if err := s.CheckWallet(name); err != nil {
		return ledger.Address{}, err
	}
	if name == "" && len(s.Ledger.List().Wallets()) > 1 {
		name = DefaultWallet
		if s.CheckWallet(name) != nil {
			return ledger.Address{}, Invalid(errors.New("there are several wallets: name the one to be paid"))
		}
	}
	next, err := s.View(name).NextAddress()
	if err != nil {
		return ledger.Address{}, NotFound(err)
	}
	return next, nil
}
