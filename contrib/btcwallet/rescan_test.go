package btcwallet_test

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcwallet/chain"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/contrib/btcwallet"
	"github.com/spvnode/spvnode/contrib/btcwallet/internal/trial"
	"github.com/spvnode/spvnode/testnet"
)

// A listener stands in for the wallet, so that a test decides when notifications are read.
type listener struct {
	*btcwallet.Client
	t      *testing.T
	blocks *testnet.Chain
	keys   trial.Keys
}

// newListener has rescanned the whole chain for the seed's first address.
func newListener(t *testing.T, blocks *testnet.Chain) *listener {
	node, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: t.TempDir()})
	require.NoError(t, err)
	options := spvnode.SyncOptions{Mode: spvnode.Compact, Connect: []string{startPeer(t, blocks, testnet.PeerOptions{})}}
	go func() { _ = node.Run(t.Context(), options) }()
	l := &listener{Client: btcwallet.NewClient(node, trial.Params), t: t, blocks: blocks, keys: trial.KeysOf(seed)}
	t.Cleanup(func() {
		l.Stop()
		l.WaitForShutdown()
		require.NoError(t, node.Close())
	})
	require.NoError(t, l.Start(t.Context()))
	l.importKey(0, *trial.Params.GenesisHash)
	l.readUntil(isRescanFinished)
	return l
}

// importKey rescans as the wallet does for a new key: it names neither its coins nor its other keys.
func (l *listener) importKey(index uint32, from chainhash.Hash) {
	_, addrs, _, err := txscript.ExtractPkScriptAddrs(l.keys.Script(index), trial.Params)
	require.NoError(l.t, err)
	require.NoError(l.t, l.Rescan(&from, []address.Address{addrs[0]}, nil))
}

// awaitTip waits for the node, and reads no notification.
func (l *listener) awaitTip() chainhash.Hash {
	tip, _ := l.blocks.Tip()
	atTip := func() bool {
		best, _, err := l.GetBestBlock()
		return err == nil && *best == tip
	}
	require.Eventually(l.t, atTip, patience, 5*time.Millisecond)
	return tip
}

// What a listener heard, by the hashes of transactions and blocks.
type heard struct{ txs, undone []chainhash.Hash }

func (l *listener) readUntil(isLast func(notification any) bool) heard {
	var h heard
	for {
		select {
		case notification := <-l.Notifications():
			switch n := notification.(type) {
			case chain.FilteredBlockConnected:
				for _, record := range n.RelevantTxs {
					h.txs = append(h.txs, record.Hash)
				}
			case chain.BlockDisconnected:
				h.undone = append(h.undone, n.Hash)
			}
			if isLast(notification) {
				return h
			}
		case <-time.After(patience):
			require.FailNow(l.t, "the notification did not come")
		}
	}
}

func isRescanFinished(notification any) bool {
	_, finished := notification.(*chain.RescanFinished)
	return finished
}

func (l *listener) readToTip() heard {
	tip, _ := l.blocks.Tip()
	return l.readUntil(func(notification any) bool {
		block, connected := notification.(chain.BlockConnected)
		return connected && block.Hash == tip
	})
}

func TestImportingAKeyLosesNothing(t *testing.T) {
	t.Parallel()
	blocks := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	keys := trial.KeysOf(seed)
	payment := blocks.Pay(keys.Script(0), 10_000)
	blocks.Mine(payment)
	blocks.MineBlocks(3, 0)
	l := newListener(t, blocks)

	t.Log("A coin from before the import is still watched.")
	l.importKey(1, l.awaitTip())
	l.readUntil(isRescanFinished)
	sweep := keys.Sweep(payment, 0, blocks.NewWallet(testnet.P2WPKH).Script(0, 0))
	blocks.Mine(sweep)
	require.Contains(t, l.readToTip().txs, sweep.TxHash())

	t.Log("Blocks that the wallet had yet to read are not skipped.")
	unread := blocks.Pay(keys.Script(0), 20_000)
	blocks.Mine()
	blocks.Mine(unread)
	blocks.MineBlocks(2, 0)
	l.importKey(2, l.awaitTip())
	require.Contains(t, l.readUntil(isRescanFinished).txs, unread.TxHash())

	t.Log("A reorg is told that comes while old blocks are searched.")
	undone := l.awaitTip()
	l.importKey(3, *trial.Params.GenesisHash)
	blocks.Reorg(1)
	l.awaitTip()
	require.Equal(t, []chainhash.Hash{undone}, l.readToTip().undone)
}
