package spvnode_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

func Example() {
	// A regtest peer on loopback, whose chain pays a wallet twice and sweeps one coin.
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	account := chain.NewWallet(testnet.P2WPKH)
	first := chain.Pay(account.Script(0, 0), 50_000)
	chain.Mine(first, chain.Pay(account.Script(0, 1), 20_000))
	chain.Mine(chain.Sweep(testnet.CoinOf(first, 0)))
	peer, err := testnet.StartPeer(chain, testnet.PeerOptions{})
	check(err)
	defer peer.Close()

	dir, err := os.MkdirTemp("", "spvnode")
	check(err)
	defer os.RemoveAll(dir)
	node, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dir})
	check(err)
	defer node.Close()

	_, err = node.Watch(spvnode.WatchRequest{Item: account.Descriptor()})
	check(err)
	_, err = node.Sync(context.Background(), spvnode.SyncOptions{Connect: []string{peer.Addr()}})
	check(err)

	history, err := node.History("")
	check(err)
	for _, tx := range history {
		fmt.Println(*tx.Height, tx.Status, tx.Net)
	}
	balance, err := node.Balance("")
	check(err)
	fmt.Println("balance:", balance.Confirmed)
	// Output:
	// 111 confirmed 50000
	// 111 confirmed 20000
	// 112 confirmed -50000
	// balance: 20000
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
