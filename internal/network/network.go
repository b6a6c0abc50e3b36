// Package network holds the facts about Bitcoin's public networks that change
// from year to year, and that btcd's parameters lack or have out of date: DNS
// seeds, recent checkpoints and the least work of the real chain.
//
// They are those of Bitcoin Core 31.99 (src/kernel/chainparams.cpp).
package network

import (
	"math/big"
	"slices"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// facts is what is known of one public network.
type facts struct {
	stock *chaincfg.Params // btcd's

	// checkpoints follow btcd's. They are the blocks of Core's UTXO snapshots
	// (m_assumeutxo_data), and then its assumed valid block (defaultAssumeValid).
	// Keep old ones when adding more: stored chains begin at them.
	checkpoints []chaincfg.Checkpoint
	minimumWork string // nMinimumChainWork, in hexadecimal
	seeds       []Seed
}

var public = map[wire.BitcoinNet]facts{
	chaincfg.MainNetParams.Net: {
		stock: &chaincfg.MainNetParams,
		checkpoints: []chaincfg.Checkpoint{
			checkpoint(840_000, "0000000000000000000320283a032748cef8227873ff4872689bf23f1cda83a5"),
			checkpoint(880_000, "000000000000000000010b17283c3c400507969a9c2afd1dcf2082ec5cca2880"),
			checkpoint(910_000, "0000000000000000000108970acb9522ffd516eae17acddcb1bd16469194a821"),
			checkpoint(935_000, "0000000000000000000147034958af1652b2b91bba607beacc5e72a56f0fb5ee"),
			checkpoint(938_343, "00000000000000000000ccebd6d74d9194d8dcdc1d177c478e094bfad51ba5ac"),
		},
		minimumWork: "01128750f82f4c366153a3a030",
		seeds: []Seed{
			{Host: "dnsseed.bluematt.me", Filters: segwitOnly},
			{Host: "seed.bitcoin.jonasschnelli.ch", Filters: noCompactFilters},
			{Host: "seed.btc.petertodd.net", Filters: noCompactFilters},
			{Host: "seed.bitcoin.sprovoost.nl", Filters: UsualFilters},
			{Host: "dnsseed.emzy.de", Filters: UsualFilters},
			{Host: "seed.bitcoin.wiz.biz", Filters: UsualFilters},
			{Host: "seed.mainnet.achownodes.xyz", Filters: UsualFilters},
		},
	},
	chaincfg.TestNet3Params.Net: {
		stock: &chaincfg.TestNet3Params,
		checkpoints: []chaincfg.Checkpoint{
			checkpoint(2_500_000, "0000000000000093bcb68c03a9a168ae252572d348a2eaeba2cdf9231d73206f"),
			checkpoint(4_840_000, "00000000000000f4971a7fb37fbdff89315b69a2e1920c467654a382f0d64786"),
			checkpoint(4_842_348, "000000007a61e4230b28ac5cb6b5e5a0130de37ac1faf2f8987d2fa6505b67f4"),
		},
		minimumWork: "17dde1c649f3708d14b6",
		seeds: []Seed{
			{Host: "testnet-seed.bitcoin.jonasschnelli.ch", Filters: UsualFilters},
			{Host: "seed.tbtc.petertodd.net", Filters: UsualFilters},
			{Host: "seed.testnet.bitcoin.sprovoost.nl", Filters: UsualFilters},
			{Host: "testnet-seed.bluematt.me", Filters: segwitOnly},
			{Host: "seed.testnet.achownodes.xyz", Filters: UsualFilters},
		},
	},
	chaincfg.TestNet4Params.Net: {
		stock: &chaincfg.TestNet4Params,
		checkpoints: []chaincfg.Checkpoint{
			checkpoint(90_000, "0000000002ebe8bcda020e0dd6ccfbdfac531d2f6a81457191b99fc2df2dbe3b"),
			checkpoint(120_000, "000000000bd2317e51b3c5794981c35ba894ce27d3e772d5c39ecd9cbce01dc8"),
			checkpoint(123_613, "0000000002368b1e4ee27e2e85676ae6f9f9e69579b29093e9a82c170bf7cf8a"),
		},
		minimumWork: "09a0fe15d0177d086304",
		seeds: []Seed{
			{Host: "seed.testnet4.bitcoin.sprovoost.nl", Filters: UsualFilters},
			{Host: "seed.testnet4.wiz.biz", Filters: UsualFilters},
		},
	},
	chaincfg.SigNetParams.Net: {
		stock: &chaincfg.SigNetParams,
		checkpoints: []chaincfg.Checkpoint{
			checkpoint(160_000, "0000003ca3c99aff040f2563c2ad8f8ec88bd0fd6b8f0895cfaf1ef90353a62c"),
			checkpoint(290_000, "0000000577f2741bb30cd9d39d6d71b023afbeb9764f6260786a97969d5c9ac0"),
			checkpoint(293_175, "00000008414aab61092ef93f1aacc54cf9e9f16af29ddad493b908a01ff5c329"),
		},
		minimumWork: "0b463ea0a4b8",
		seeds: []Seed{
			{Host: "seed.signet.bitcoin.sprovoost.nl", Filters: UsualFilters},
			{Host: "seed.signet.achownodes.xyz", Filters: UsualFilters},
		},
	},
}

func checkpoint(height int32, hash string) chaincfg.Checkpoint {
	parsed, err := chainhash.NewHashFromStr(hash)
	if err != nil {
		panic(err)
	}
	return chaincfg.Checkpoint{Height: height, Hash: parsed}
}

// factsOf has nothing to say of a network that only borrows a public one's magic
// number, with a proof of work of its own.
func factsOf(params *chaincfg.Params) facts {
	if f, ok := public[params.Net]; ok && f.stock.PowLimitBits == params.PowLimitBits {
		return f
	}
	return facts{}
}

// MinimumWork returns work that the network's real chain is known to have
// reached. It is zero for regtest and for private networks.
func MinimumWork(params *chaincfg.Params) *big.Int {
	work, _ := new(big.Int).SetString("0"+factsOf(params).minimumWork, 16)
	return work
}

// Checkpoints returns the blocks that the network's real chain is known to have,
// lowest first.
func Checkpoints(params *chaincfg.Params) []chaincfg.Checkpoint {
	points := slices.Clone(params.Checkpoints)
	for _, recent := range factsOf(params).checkpoints {
		if len(points) == 0 || recent.Height > points[len(points)-1].Height {
			points = append(points, recent)
		}
	}
	return points
}
