package spend

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// IsFrozen reports whether BIP329 labels keep a coin from being spent. The coin's own
// label overrules that of its address.
func IsFrozen(labels *label.Set, op wire.OutPoint, address string) bool {
	if own := labels.Get("output", op.String()); own.Spendable != nil {
		return label.IsFrozen(own)
	}
	return label.IsFrozen(labels.Get("addr", address))
}

// ParseCoin reads TXID:INDEX.
func ParseCoin(text string) (wire.OutPoint, error) {
	txid, vout, _ := strings.Cut(strings.TrimSpace(text), ":")
	hash, hashErr := chainhash.NewHashFromStrStrict(txid)
	index, err := strconv.ParseUint(vout, 10, 32)
	if err != nil || hashErr != nil {
		err := errors.New("a coin is named as TXID:INDEX, with 64 hex digits and the number of the output")
		return wire.OutPoint{}, advice.Add(err, "see `spvnode utxos`")
	}
	return wire.OutPoint{Hash: *hash, Index: uint32(index)}, nil
}

// A Freezable is a coin or an address.
type Freezable struct {
	coin   wire.OutPoint
	script []byte // of an address
}

// ParseFreezable reads TXID:INDEX or an address.
func ParseFreezable(text string, net *chaincfg.Params) (Freezable, error) {
	text = strings.TrimSpace(text)
	_, txidErr := chainhash.NewHashFromStrStrict(text)
	isBareTxID := txidErr == nil
	if isBareTxID || (strings.Contains(text, ":") && !IsURI(text)) {
		coin, err := ParseCoin(text)
		return Freezable{coin: coin}, err
	}
	script, err := descriptor.Payee(text, net)
	return Freezable{script: script}, err
}

// SetFrozen freezes or unfreezes all the items, and returns the labels to store. If one
// is not a wallet's, it changes nothing.
func (s *State) SetFrozen(items []Freezable, frozen bool) ([]wallet.Label, error) {
	for _, item := range items {
		if err := s.checkWatched(item); err != nil {
			return nil, err
		}
	}
	var changed []wallet.Label
	for _, item := range items {
		if item.script != nil {
			changed = append(changed, s.setAddressFrozen(item.script, frozen)...)
		} else {
			changed = append(changed, s.setCoinFrozen(item.coin, frozen)...)
		}
	}
	return changed, nil
}

func (s *State) checkWatched(item Freezable) error {
	if item.script == nil && s.Ledger.CoinScript(item.coin) == nil {
		return advice.Add(fmt.Errorf("no wallet has the coin %s", item.coin), "see `spvnode utxos`")
	}
	if item.script != nil && len(s.walletsOf(item.script)) == 0 {
		return fmt.Errorf("no wallet watches the address %s", descriptor.Address(item.script, s.Net))
	}
	return nil
}

func (s *State) setAddressFrozen(script []byte, frozen bool) []wallet.Label {
	address := descriptor.Address(script, s.Net)
	if !frozen {
		return s.Labels.SetSpendable("addr", address, nil)
	}
	changed := s.Labels.SetSpendable("addr", address, new(false))
	// Sparrow exports every coin as spendable, which would overrule the address.
	for _, c := range s.Ledger.View("", s.Chain.Height()).ScriptCoins(script) {
		if !IsFrozen(s.Labels, c.OutPoint, address) {
			changed = append(changed, s.Labels.SetSpendable("output", c.String(), nil)...)
		}
	}
	return changed
}

func (s *State) setCoinFrozen(op wire.OutPoint, frozen bool) []wallet.Label {
	address := descriptor.Address(s.Ledger.CoinScript(op), s.Net)
	var spendable *bool
	if frozen || label.IsFrozen(s.Labels.Get("addr", address)) {
		spendable = new(!frozen)
	}
	return s.Labels.SetSpendable("output", op.String(), spendable)
}
