package chain

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

var allModes = append(slices.Clone(world.Modes), spvnode.Auto)

func inEveryMode(t *testing.T, test func(*testing.T, *world.World, spvnode.Mode)) {
	for _, mode := range allModes {
		world.RunNamed(t, string(mode), func(t *testing.T, w *world.World) { test(t, w, mode) })
	}
}

// patient returns a context that only a failing test uses up.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), world.Patience)
	t.Cleanup(cancel)
	return ctx
}

// running returns a node that watches nothing and follows servers.
func running(t *testing.T, w *world.World, mode spvnode.Mode, servers ...world.Server) *world.Node {
	node := w.NewNode(t, mode)
	node.Follow(servers...)
	return node
}

// mainnetNode has mainnet's rules and checkpoints, on the world's own network.
func mainnetNode(t *testing.T, w *world.World) *world.Node {
	node := w.NewNode(t, spvnode.Bloom)
	node.Config.Network = "mainnet"
	node.Restart()
	return node
}

func start(t *testing.T, node *world.Node, query spvnode.SearchQuery) *spvnode.Search {
	t.Helper()
	search, err := node.Search(patient(t), query)
	require.NoError(t, err)
	t.Cleanup(search.Close)
	return search
}

func next(t *testing.T, search *spvnode.Search) spvnode.BlockEvent {
	t.Helper()
	event, err := search.Next(patient(t))
	require.NoError(t, err)
	return event
}

// describe names a transaction by the hash that covers its witnesses.
func describe(height int32, tx *wire.MsgTx) string {
	return fmt.Sprintf("%d: %s", height, tx.WitnessHash())
}

// readAll returns the transactions that a search finds up to the tip.
func readAll(t *testing.T, search *spvnode.Search) []string {
	t.Helper()
	var found []string
	for {
		event, err := search.Next(patient(t))
		if errors.Is(err, io.EOF) {
			return found
		}
		require.NoError(t, err)
		for _, tx := range event.Txs {
			found = append(found, describe(event.Block.Height, tx))
		}
	}
}

// truth goes through every block, which is what a search must come to the same as.
func truth(w *world.World, from int32, scripts [][]byte) []string {
	var found []string
	coins := make(map[wire.OutPoint]bool)
	for height := max(from, 1); height <= w.Height(); height++ {
		for _, tx := range w.Block(height).Transactions {
			matches := slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return coins[in.PreviousOutPoint] })
			for i, out := range tx.TxOut {
				if slices.ContainsFunc(scripts, func(script []byte) bool { return slices.Equal(script, out.PkScript) }) {
					coins[wire.OutPoint{Hash: tx.TxHash(), Index: uint32(i)}] = true
					matches = true
				}
			}
			if matches {
				found = append(found, describe(height, tx))
			}
		}
	}
	return found
}

func outputOf(tx *wire.MsgTx) spvnode.Output {
	coin := testnet.CoinOf(tx, 0)
	return spvnode.Output{OutPoint: coin.OutPoint, Script: coin.Script}
}

// scriptsOf returns the wallet's first receiving and change scripts.
func scriptsOf(wallet *testnet.Wallet, count uint32) [][]byte {
	var scripts [][]byte
	for i := range count {
		scripts = append(scripts, wallet.Script(0, i), wallet.Script(1, i))
	}
	return scripts
}

// mineHistory mines payments and spends, one of which only its input ties to the wallet.
func mineHistory(w *world.World) [][]byte {
	first := w.Mined(w.Payment(0))
	w.MineBlocks(30, 1)
	second := w.Payment(1)
	w.MineAmong(3, second, w.SpendAll(second))
	w.MineBlocks(30, 1)
	w.Mined(w.SpendHalf(first, 0))
	third := w.Mined(w.Payment(2))
	w.MineBlocks(30, 1)
	w.Mined(w.SpendAll(third))
	w.MineBlocks(3, 1)
	return scriptsOf(w.Wallet, 3)
}
