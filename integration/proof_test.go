package integration

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// expectProofs holds every transaction's proof against btcutil's, and verifies it.
func expectProofs(node *world.Node, chain *testnet.Chain, truth testnet.Truth) {
	node.T.Helper()
	for _, entry := range truth.History {
		filter := bloom.NewFilter(100, 0, 1e-9, wire.BloomUpdateNone)
		filter.AddHash(&entry.TxID)
		msg, _ := bloom.NewMerkleBlock(btcutil.NewBlock(chain.Block(entry.Height)), filter)
		var want bytes.Buffer
		require.NoError(node.T, msg.BtcEncode(&want, wire.ProtocolVersion, wire.BaseEncoding))

		proof, err := node.Proof(entry.TxID.String())
		require.NoError(node.T, err)
		if !bytes.Equal(proof, want.Bytes()) {
			node.T.Errorf("%s: the proof of %s is\n%x, and btcutil's\n%x", node.Options.Mode, entry.TxID, proof,
				want.Bytes())
		}
		proven, err := node.VerifyProof(proof)
		require.NoError(node.T, err)
		if !slices.Equal(proven.TxIDs, []string{entry.TxID.String()}) || proven.Block != entry.Block.String() ||
			proven.Height != entry.Height || proven.Confirmations != truth.Height-entry.Height+1 {
			node.T.Errorf("%s: the proof of %+v shows %+v", node.Options.Mode, entry, proven)
		}
	}
}

func TestProofsAreBtcutilsByteForByte(t *testing.T) {
	t.Parallel()
	w := world.Real()
	w.MineTo(w.Wallet.Script(0, 0)) // a block of one transaction
	for i, strangers := range []int{0, 1, 2, 3, 4, 5, 13, 60, 255} {
		payment := w.Payment(uint32(i))
		w.MineAmong(strangers, payment, w.Payment(uint32(i)), w.SpendAll(payment))
	}
	nodes := w.WalletNodes(t)
	nodes[0].Options.FalsePositiveRate = 0.01 // strangers' matches must be cut out too
	nodes.SyncWith(w.Btcd(t))
	nodes.Restart()
	nodes.Expect(w.WalletTruth())
	for _, node := range nodes {
		expectProofs(node, w.Chain, w.WalletTruth())
	}
}

func TestDamagedProofIsRefused(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		node := w.WalletNode(t, spvnode.Bloom)
		node.SyncWith(w.HonestPeer(t))
		proof := world.Must(node.Proof(payment.TxID()))

		const headerSize = 80
		const hashesStart = 85
		for i := range proof {
			if _, err := node.VerifyProof(proof[:i]); !errors.Is(err, spvnode.ErrInvalid) {
				t.Errorf("the first %d bytes give %v", i, err)
			}
			if (i >= headerSize && i < hashesStart) || i >= len(proof)-2 {
				continue // no hash commits to the count of transactions, or to the flags
			}
			damaged := slices.Clone(proof)
			damaged[i] ^= 1
			if proven, err := node.VerifyProof(damaged); err == nil {
				t.Errorf("with byte %d changed it shows %+v", i, proven)
			}
		}
	})
}

func TestUndoneTransactionHasNoProof(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		peer := w.HonestPeer(t)
		nodes := w.WalletNodes(t)
		nodes.SyncWith(peer)
		proof := world.Must(nodes[0].Proof(payment.TxID()))

		w.Reorg(1)
		nodes.SyncWith(peer)
		nodes.Expect(w.WalletTruth())
		for _, node := range nodes {
			_, err := node.Proof(payment.TxID())
			expectError(t, err, "not confirmed")
			_, err = node.VerifyProof(proof)
			expectError(t, err, "not on the best chain")
		}
	})
}
