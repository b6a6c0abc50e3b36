package spvnode_test

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

func Example_shop() {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	peer, err := testnet.StartPeer(chain, testnet.PeerOptions{})
	check(err)
	defer peer.Close()
	descriptor := chain.NewWallet(testnet.P2WPKH).Descriptor()
	dir, err := os.MkdirTemp("", "spvnode")
	check(err)
	defer os.RemoveAll(dir)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	// Open the node, and run it until it is closed.
	node, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dir})
	check(err)
	defer node.Close()
	_, err = node.Watch(spvnode.WatchRequest{Item: descriptor})
	check(err)
	check(node.SetConfirmations(2))
	shipping, err := node.Consumer("shipping")
	check(err)
	go func() { check(node.Run(ctx, spvnode.SyncOptions{Connect: []string{peer.Addr()}})) }()

	// Take an order.
	order, err := node.NewOrder(ctx, spvnode.OrderRequest{ID: "42", Amount: 50_000, ExpiresInSeconds: 3600})
	check(err)

	// The customer pays.
	payment, err := chain.PayAddress(order.URI, 50_000)
	check(err)
	chain.Mine(payment)
	chain.Mine()

	// Wait for this one order.
	paid, err := node.Wait(ctx, spvnode.WaitRequest{Target: order.Address})
	check(err)
	fmt.Println("received:", paid.Received)

	// Or hear of every order, also of those paid while the program was down.
	check(shipping.Run(ctx, func(_ context.Context, event spvnode.Event) error {
		if event.Type == spvnode.EventOrder && event.Order.State == spvnode.OrderPaid {
			fmt.Println("ship:", event.Order.ID)
			stop() // a shop would go on
		}
		return nil
	}))
	// Output:
	// received: 50000
	// ship: 42
}

// TestEmbeddingPageQuotesTheExample keeps the page's code that of a test.
func TestEmbeddingPageQuotesTheExample(t *testing.T) {
	example := string(ok(os.ReadFile("example_shop_test.go"))) + string(ok(os.ReadFile("example_chain_test.go")))
	example += string(ok(os.ReadFile("contrib/btcwallet/wallet_test.go")))
	example = strings.ReplaceAll(example, "\n\t", "\n")
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllSubmatch(ok(os.ReadFile("docs/embedding.md")), -1)
	require.NotEmpty(t, blocks)
	for _, block := range blocks {
		require.Contains(t, example, string(block[1]))
	}
}
