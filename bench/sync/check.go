package main

import (
	"errors"
	"fmt"

	"github.com/spvnode/spvnode/testnet"
)

// A tip is where a client says that it got to, and the bytes that it took.
type tip struct {
	Height   int32  `json:"height"`
	Hash     string `json:"hash"`
	Received int64  `json:"bytes_received"`
}

type balance struct {
	Confirmed   int64 `json:"confirmed_sat"`
	Unconfirmed int64 `json:"unconfirmed_sat"`
	Immature    int64 `json:"immature_sat"`
}

type entry struct {
	TxID   string `json:"txid"`
	Height int32  `json:"height"`
	Net    int64  `json:"net_sat"`
}

type coin struct {
	TxID   string `json:"txid"`
	Vout   uint32 `json:"vout"`
	Value  int64  `json:"value_sat"`
	Height int32  `json:"height"`
}

func (t tip) check(truth testnet.Truth) error {
	if t.Height != truth.Height || t.Hash != truth.Tip.String() {
		return fmt.Errorf("wrong tip: %d %s, not %d %v", t.Height, t.Hash, truth.Height, truth.Tip)
	}
	return nil
}

func (b balance) check(truth testnet.Truth) error {
	if want := (balance{Confirmed: truth.Balance, Immature: truth.Immature}); b != want {
		return fmt.Errorf("wrong balance: %+v, not %+v", b, want)
	}
	return nil
}

func checkHistory(got []entry, truth testnet.Truth) error {
	var want []entry
	for _, e := range truth.History {
		want = append(want, entry{TxID: e.TxID.String(), Height: e.Height, Net: e.Net})
	}
	return errors.Join(noneLeft("missing from the history", want, got), noneLeft("wrongly in the history", got, want))
}

func checkCoins(got []coin, truth testnet.Truth) error {
	var want []coin
	for _, c := range truth.Coins {
		want = append(want, coin{
			TxID:   c.OutPoint.Hash.String(),
			Vout:   c.OutPoint.Index,
			Value:  c.Value,
			Height: c.Height,
		})
	}
	return errors.Join(noneLeft("missing from the coins", want, got), noneLeft("wrongly among the coins", got, want))
}

// checkMatches allows false positives, which a bare client cannot tell apart.
func checkMatches(txids []string, truth testnet.Truth) error {
	var want []string
	for _, e := range truth.History {
		want = append(want, e.TxID.String())
	}
	return noneLeft("missing from the matches", want, txids)
}

// noneLeft fails if any items remain once each of the others has cancelled one.
func noneLeft[T comparable](problem string, items, others []T) error {
	counts := make(map[T]int, len(others))
	for _, other := range others {
		counts[other]++
	}
	var left []T
	for _, item := range items {
		counts[item]--
		if counts[item] < 0 {
			left = append(left, item)
		}
	}
	if len(left) > 0 {
		return fmt.Errorf("%d %s, such as %+v", len(left), problem, left[0])
	}
	return nil
}
