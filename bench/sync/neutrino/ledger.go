package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

type entry struct {
	TxID   string `json:"txid"`
	Height int32  `json:"height"`
	Net    int64  `json:"net_sat"`
}

type ledger struct {
	scripts [][]byte
	watched map[string]bool
	unspent map[wire.OutPoint]int64
	balance int64
	history []entry
}

// readLedger returns the empty ledger of a file of addresses.
func readLedger(path string) (*ledger, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	l := &ledger{watched: map[string]bool{}, unspent: map[wire.OutPoint]int64{}}
	for word := range strings.FieldsSeq(string(text)) {
		addr, err := address.DecodeAddress(word, &chaincfg.RegressionNetParams)
		if err != nil {
			return nil, fmt.Errorf("address %q: %w", word, err)
		}
		script, err := txscript.PayToAddrScript(addr)
		if err != nil {
			return nil, err
		}
		l.scripts = append(l.scripts, script)
		l.watched[string(script)] = true
	}
	return l, nil
}

func (l *ledger) apply(tx *btcutil.Tx, height int32) {
	var net int64
	var ours bool
	for _, in := range tx.MsgTx().TxIn {
		if value, found := l.unspent[in.PreviousOutPoint]; found {
			delete(l.unspent, in.PreviousOutPoint)
			net -= value
			ours = true
		}
	}
	for i, out := range tx.MsgTx().TxOut {
		if l.watched[string(out.PkScript)] {
			l.unspent[wire.OutPoint{Hash: *tx.Hash(), Index: uint32(i)}] = out.Value
			net += out.Value
			ours = true
		}
	}
	if ours {
		l.balance += net
		l.history = append(l.history, entry{TxID: tx.Hash().String(), Height: height, Net: net})
	}
}
