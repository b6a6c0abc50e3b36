package integration

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// expectProofs holds every transaction's proof against btcutil's, and verifies it.
func (c *client) expectProofs(chain *testnet.Chain, truth testnet.Truth) {
	c.t.Helper()
	for _, entry := range truth.History {
		filter := bloom.NewFilter(100, 0, 1e-9, wire.BloomUpdateNone)
		filter.AddHash(&entry.TxID)
		msg, _ := bloom.NewMerkleBlock(btcutil.NewBlock(chain.Block(entry.Height)), filter)
		var want bytes.Buffer
		check(c.t, msg.BtcEncode(&want, wire.ProtocolVersion, wire.BaseEncoding))

		proof, err := c.Proof(entry.TxID.String())
		check(c.t, err)
		if !bytes.Equal(proof, want.Bytes()) {
			c.t.Errorf("%s: the proof of %s is\n%x, and btcutil's\n%x", c.options.Mode, entry.TxID, proof, want.Bytes())
		}
		proven, err := c.VerifyProof(proof)
		check(c.t, err)
		if !slices.Equal(proven.TxIDs, []string{entry.TxID.String()}) || proven.Block != entry.Block.String() ||
			proven.Height != entry.Height || proven.Confirmations != truth.Height-entry.Height+1 {
			c.t.Errorf("%s: the proof of %+v shows %+v", c.options.Mode, entry, proven)
		}
	}
}

func TestProofsAreBtcutilsByteForByte(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.MineTo(w.wallet.Script(0, 0)) // a block of one transaction
	for i, strangers := range []int{0, 1, 2, 3, 4, 5, 13, 60, 255} {
		payment := w.pay(uint32(i))
		w.MineAmong(strangers, payment, w.pay(uint32(i)), w.sweep(payment))
	}
	nodes := w.fleet(t)
	nodes[0].options.FalsePositiveRate = 0.01 // strangers' matches must be cut out too
	nodes.sync(w.btcd(t))
	nodes.restart()
	nodes.expect(w.truth())
	for _, c := range nodes {
		c.expectProofs(w.Chain, w.truth())
	}
}

func TestDamagedProofIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld()
	payment := w.mined(w.pay(0))
	c := w.client(t, spvnode.Bloom)
	c.sync(w.honestPeer(t))
	proof := must(c.Proof(payment.TxID()))

	const headerSize, hashesStart = 80, 85
	for i := range proof {
		if _, err := c.VerifyProof(proof[:i]); !errors.Is(err, spvnode.ErrInvalid) {
			t.Errorf("the first %d bytes give %v", i, err)
		}
		if i >= headerSize && i < hashesStart || i >= len(proof)-2 {
			continue // no hash commits to the count of transactions, or to the flags
		}
		damaged := slices.Clone(proof)
		damaged[i] ^= 1
		if proven, err := c.VerifyProof(damaged); err == nil {
			t.Errorf("with byte %d changed it shows %+v", i, proven)
		}
	}
}

func TestUndoneTransactionHasNoProof(t *testing.T) {
	t.Parallel()
	w := newWorld()
	payment := w.mined(w.pay(0))
	peer := w.honestPeer(t)
	nodes := w.fleet(t)
	nodes.sync(peer)
	proof := must(nodes[0].Proof(payment.TxID()))

	w.Reorg(1)
	nodes.sync(peer)
	nodes.expect(w.truth())
	for _, c := range nodes {
		_, err := c.Proof(payment.TxID())
		expectError(t, err, "not confirmed")
		_, err = c.VerifyProof(proof)
		expectError(t, err, "not on the best chain")
	}
}
