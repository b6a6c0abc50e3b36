package testnet_test

import (
	"context"
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/testnet"
)

func Example() {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	wallet := chain.NewWallet(testnet.P2WPKH)
	payment := chain.Pay(wallet.Script(0, 0), 50_000)
	chain.Mine(payment)
	change := wire.NewTxOut(20_000, wallet.Script(1, 0))
	chain.MineAmong(100, chain.Spend([]testnet.Coin{testnet.CoinOf(payment, 0)}, change))

	ctx := context.Background()
	node, err := testnet.StartBtcd(ctx, testnet.BtcdOptions{})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer node.Close()
	if err := node.Sync(ctx, chain); err != nil {
		fmt.Println(err)
		return
	}

	// A client that watches wallet.Descriptor() through node.Addr() must find:
	truth := chain.Truth(wallet.Scripts()...)
	for _, entry := range truth.History {
		fmt.Println("height", entry.Height, "net", entry.Net)
	}
	fmt.Println("balance", truth.Balance)
	// Output:
	// height 111 net 50000
	// height 112 net -30000
	// balance 20000
}
