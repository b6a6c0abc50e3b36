package ledger

import (
	"cmp"
	"maps"
	"slices"
)

// A MovementKind says how money came into a wallet or left it.
type MovementKind string

// The kinds of movement.
const (
	Received MovementKind = "received" // from somebody else, or mined
	Sent     MovementKind = "sent"     // to somebody else
	Transfer MovementKind = "transfer" // between two of the view's wallets
	FeeOnly  MovementKind = "fee"      // all outputs came back, so only the fee left
	Joint    MovementKind = "joint"    // others gave inputs too, so only the net effect is known
)

// A Movement is one line in a wallet's books. Value less Fee is what it adds to the
// balance, and a transaction's movements add up to its Net.
type Movement struct {
	Kind   MovementKind
	Wallet string
	Output *Output // nil unless the movement is one output
	Value  int64   // negative if it leaves the wallet
	Fee    int64   // the whole of it is on the first movement out of the paying wallet
}

// Movements splits a transaction into one movement for each payment in or out.
// Change is none.
func (d Detail) Movements() []Movement {
	spent := sumByWallet(d.Inputs)
	switch {
	case len(spent) == 0:
		return d.incoming()
	case slices.ContainsFunc(d.Inputs, func(in Output) bool { return in.Wallet == "" }):
		return d.joint(spent)
	}
	return d.outgoing(spent)
}

// sumByWallet adds up the outputs that the view's wallets own.
func sumByWallet(outputs []Output) map[string]int64 {
	sums := make(map[string]int64)
	for _, out := range outputs {
		if out.Wallet != "" {
			sums[out.Wallet] += out.TxOut.Value
		}
	}
	return sums
}

func (d Detail) incoming() []Movement {
	var movements []Movement
	for i, out := range d.Outputs {
		if out.Wallet != "" {
			in := Movement{Kind: Received, Wallet: out.Wallet, Output: &d.Outputs[i], Value: out.TxOut.Value}
			movements = append(movements, in)
		}
	}
	return movements
}

func (d Detail) joint(spent map[string]int64) []Movement {
	nets := sumByWallet(d.Outputs)
	for name, value := range spent {
		nets[name] -= value
	}
	var movements []Movement
	for _, name := range slices.Sorted(maps.Keys(nets)) {
		movements = append(movements, Movement{Kind: Joint, Wallet: name, Value: nets[name]})
	}
	return movements
}

// outgoing books a transaction whose inputs are all ours. If several wallets gave
// them, the one that gave most pays, and the others transfer their part to it.
func (d Detail) outgoing(spent map[string]int64) []Movement {
	names := slices.Sorted(maps.Keys(spent))
	payer := slices.MaxFunc(names, func(a, b string) int { return cmp.Compare(spent[a], spent[b]) })
	var fee int64
	var contributions []Movement
	for _, name := range names {
		fee += spent[name]
		if name != payer {
			contributions = append(contributions, transfer(name, payer, nil, spent[name])...)
		}
	}
	var payments []Movement
	for i := range d.Outputs {
		out := &d.Outputs[i]
		value := out.TxOut.Value
		fee -= value
		switch {
		case out.Wallet == payer || value == 0:
		case out.Wallet == "":
			payments = append(payments, Movement{Kind: Sent, Wallet: payer, Output: out, Value: -value})
		default:
			payments = append(payments, transfer(payer, out.Wallet, out, value)...)
		}
	}
	if len(payments) == 0 {
		payments = []Movement{{Kind: FeeOnly, Wallet: payer}}
	}
	payments[0].Fee = fee
	return append(contributions, payments...)
}

func transfer(from, to string, out *Output, value int64) []Movement {
	return []Movement{
		{Kind: Transfer, Wallet: from, Output: out, Value: -value},
		{Kind: Transfer, Wallet: to, Output: out, Value: value},
	}
}
