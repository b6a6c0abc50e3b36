// Package network holds the facts about Bitcoin's public networks that change
// from year to year, and that btcd's parameters lack or have out of date: DNS
// seeds, recent checkpoints and the least work of the real chain.
//
// They are those of Bitcoin Core 31.99 (src/kernel/chainparams.cpp).
package network

import (
	"math/big"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// facts is what is known of one public network.
type facts struct {
	stock       *chaincfg.Params
	minimumWork string // in hexadecimal
}

var public = map[wire.BitcoinNet]facts{
	chaincfg.MainNetParams.Net:  {stock: &chaincfg.MainNetParams, minimumWork: "01128750f82f4c366153a3a030"},
	chaincfg.TestNet3Params.Net: {stock: &chaincfg.TestNet3Params, minimumWork: "17dde1c649f3708d14b6"},
	chaincfg.TestNet4Params.Net: {stock: &chaincfg.TestNet4Params, minimumWork: "09a0fe15d0177d086304"},
	chaincfg.SigNetParams.Net:   {stock: &chaincfg.SigNetParams, minimumWork: "0b463ea0a4b8"},
}

// MinimumWork returns work that the network's real chain is known to have
// reached. It is zero for regtest and for private networks.
func MinimumWork(params *chaincfg.Params) *big.Int {
	work, _ := new(big.Int).SetString("0"+public[params.Net].minimumWork, 16)
	return work
}
