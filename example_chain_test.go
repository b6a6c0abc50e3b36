package spvnode_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// runNode follows a peer that serves chain, with nothing watched.
func runNode(chain *testnet.Chain) (node *spvnode.Node, stop func()) {
	peer, err := testnet.StartPeer(chain, testnet.PeerOptions{})
	check(err)
	dir, err := os.MkdirTemp("", "spvnode")
	check(err)
	node, err = spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dir})
	check(err)
	options := spvnode.SyncOptions{Connect: []string{peer.Addr()}, Mode: spvnode.Compact}
	go func() { check(node.Run(context.Background(), options)) }()
	return node, func() { check(errors.Join(node.Close(), peer.Close(), os.RemoveAll(dir))) }
}

func ExampleNode_Block() {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	chain.MineBlocks(1, 3)
	node, stop := runNode(chain)
	defer stop()
	ctx := context.Background()

	best, err := node.BestBlock(ctx)
	check(err)
	block, err := node.Block(ctx, best.Hash)
	check(err)
	fmt.Println("block", best.Height, "has", len(block.Transactions), "transactions")
	// Output: block 111 has 4 transactions
}

func ExampleNode_Blocks() {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	chain.MineBlocks(2, 0)
	node, stop := runNode(chain)
	defer stop()
	ctx := context.Background()
	best, err := node.BestBlock(ctx)
	check(err)
	lastSeen := best.Hash
	save := func(hash chainhash.Hash) { lastSeen = hash } // a program would store it
	chain.Reorg(1)

	for event, err := range node.Blocks(ctx, lastSeen) {
		check(err)
		if event.Disconnected {
			fmt.Println("undo block", event.Block.Height)
			save(event.Block.PrevBlock)
		} else {
			fmt.Println("apply block", event.Block.Height)
			save(event.Block.Hash)
		}
		if event.Block.Height > best.Height {
			break // a program would go on
		}
	}
	// Output:
	// undo block 112
	// apply block 112
	// apply block 113
}

// A wallet that is being recovered learns from each payment which address to look for next.
func ExampleNode_Search() {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	account := chain.NewWallet(testnet.P2WPKH)
	scriptAt := func(index uint32) []byte { return account.Script(0, index) }
	chain.Mine(chain.Pay(scriptAt(0), 50_000))
	chain.MineBlocks(10, 2)
	chain.Mine(chain.Pay(scriptAt(1), 20_000))
	node, stop := runNode(chain)
	defer stop()
	ctx := context.Background()

	search, err := node.Search(ctx, spvnode.SearchQuery{From: 100, Scripts: [][]byte{scriptAt(0)}})
	check(err)
	defer search.Close()
	for index := uint32(1); ; index++ {
		event, err := search.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		check(err)
		for _, tx := range event.Txs {
			fmt.Println("block", event.Block.Height, "pays", tx.TxOut[0].Value)
		}
		check(search.Add([][]byte{scriptAt(index)}, nil))
	}
	// Output:
	// block 111 pays 50000
	// block 122 pays 20000
}

// In a swap, the other side can claim a contract only by showing a secret in its witness.
func ExampleNode_WaitForSpend() {
	secret := []byte("correct horse battery staple")
	secretHash := sha256.Sum256(secret)
	builder := txscript.NewScriptBuilder()
	contract, err := builder.AddOp(txscript.OP_SHA256).AddData(secretHash[:]).AddOp(txscript.OP_EQUAL).Script()
	check(err)
	contractHash := sha256.Sum256(contract)
	script := append([]byte{txscript.OP_0, txscript.OP_DATA_32}, contractHash[:]...)

	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	funding := chain.Pay(script, 100_000)
	chain.Mine(funding)
	node, stop := runNode(chain)
	defer stop()
	ctx := context.Background()
	const startHeight = testnet.BaseHeight

	funded, err := node.WaitForDepth(ctx, funding.TxHash(), script, startHeight, 1)
	check(err)
	output := spvnode.Output{OutPoint: wire.OutPoint{Hash: funding.TxHash(), Index: 0}, Script: script}

	// The other side claims it.
	claim := wire.NewMsgTx(2)
	claim.AddTxIn(wire.NewTxIn(&output.OutPoint, nil, wire.TxWitness{secret, contract}))
	claim.AddTxOut(wire.NewTxOut(99_000, chain.NewWallet(testnet.P2WPKH).Script(0, 0)))
	chain.MineAmong(5, claim)

	spend, err := node.WaitForSpend(ctx, output, funded.Block.Height)
	check(err)
	for _, in := range spend.Tx.TxIn {
		if in.PreviousOutPoint == output.OutPoint && sha256.Sum256(in.Witness[0]) == secretHash {
			fmt.Printf("block %d shows the preimage %q\n", spend.Block.Height, in.Witness[0])
		}
	}
	// Output: block 112 shows the preimage "correct horse battery staple"
}
