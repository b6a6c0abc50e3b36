package spend

import (
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Frozen is what BIP329 labels say may be spent. The zero value allows everything.
type Frozen struct {
	// By the reference in lower case, since hex and bech32 can be written in either.
	coins, addresses map[string]bool
}

// Add takes note of a label, if it says whether a coin or an address is spendable.
func (f *Frozen) Add(l wallet.Label) {
	if l.Spendable == nil {
		return
	}
	if f.coins == nil {
		f.coins, f.addresses = make(map[string]bool), make(map[string]bool)
	}
	switch ref := strings.ToLower(l.Ref); l.Type {
	case "output":
		f.coins[ref] = f.coins[ref] || !*l.Spendable
	case "addr":
		f.addresses[ref] = f.addresses[ref] || !*l.Spendable
	}
}

// frozen lets a coin's own label overrule that of its address.
func (w *Wallet) frozen(op wire.OutPoint, script []byte) bool {
	if len(w.Frozen.coins) > 0 {
		if frozen, labelled := w.Frozen.coins[op.String()]; labelled {
			return frozen
		}
	}
	return len(w.Frozen.addresses) > 0 && w.Frozen.addresses[strings.ToLower(w.address(script))]
}
