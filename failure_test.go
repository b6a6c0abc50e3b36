package spvnode

import (
	"context"
	"errors"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// A paidNode has synced one payment, and has been opened again since.
type paidNode struct {
	*Node
	address string
	payment *wire.MsgTx
	options SyncOptions
}

func newPaidNode(t *testing.T, network *memnet.Network, laterBlocks int) paidNode {
	t.Helper()
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	w := chain.NewWallet(testnet.P2WPKH)
	p := paidNode{address: w.Address(0, 0), payment: chain.Pay(w.Script(0, 0), 1000)}
	chain.Mine(p.payment)
	chain.MineBlocks(laterBlocks, 0)
	var peerOptions testnet.PeerOptions
	hooks.Set(&peerOptions, hooks.Hooks{Network: network.NewHost()})
	peer, err := testnet.StartPeer(chain, peerOptions)
	require.NoError(t, err)
	t.Cleanup(func() { peer.Close() })
	p.options.Connect = []string{peer.Addr()}

	cfg := Config{Network: "regtest", DataDir: t.TempDir()}
	hooks.Set(&cfg, hooks.Hooks{Network: network.NewHost(), Seed: 1})
	first, err := Open(cfg)
	require.NoError(t, err)
	_, err = first.Watch(WatchRequest{Item: p.address})
	require.NoError(t, err)
	_, err = first.Sync(t.Context(), p.options)
	require.NoError(t, errors.Join(err, first.Close()))
	p.Node, err = Open(cfg)
	require.NoError(t, err)
	return p
}

// tamper changes the store behind the node's back.
func (p paidNode) tamper(t *testing.T, b store.Batch) {
	t.Helper()
	require.NoError(t, p.engine.Read(func(s *node.State) error {
		require.NoError(t, s.Ledger.Load())
		b.Height = s.Chain.Height()
		b.Scanned = s.Chain.Height()
		require.NoError(t, s.Store.Commit(&b))
		s.Events.Appended(len(b.Events))
		return nil
	}))
}

func (p paidNode) lost() []chainhash.Hash { return []chainhash.Hash{p.payment.TxHash()} }

func TestFailedRepairGivesNoAnswerFromTheDamagedLedger(t *testing.T) {
	for name, b := range map[string]store.Batch{
		"before the ledger is replaced": {Watches: []wallet.Watch{{Wallet: "w", Descriptor: "nonsense"}}},
		"after it":                      {Notes: map[string][]byte{"privacy/x": []byte("nonsense")}},
	} {
		t.Run(name, func(t *testing.T) {
			memnet.Run(t, func(t *testing.T, network *memnet.Network) {
				p := newPaidNode(t, network, 0)
				b.Forgotten = p.lost()
				p.tamper(t, b)
				_, err := p.Proof(p.payment.TxID())
				require.ErrorContains(t, err, "could not be repaired")
				require.NoError(t, p.Close())
			})
		})
	}
}

// The page has a sound checksum, so the store finds nothing to mend.
func TestDamageThatNoRepairMendsFailsTheNode(t *testing.T) {
	memnet.Run(t, func(t *testing.T, network *memnet.Network) {
		p := newPaidNode(t, network, 200)
		proof, err := p.Proof(p.payment.TxID())
		require.NoError(t, err)
		p.tamper(t, store.Batch{Pages: map[int32][]byte{0: []byte("nonsense")}})
		_, err = p.VerifyProof(proof)
		require.ErrorIs(t, err, store.ErrDamaged)

		require.ErrorIs(t, p.Run(t.Context(), p.options), store.ErrDamaged)
		require.NoError(t, p.Close())
	})
}

func TestWriteThatMeetsDamageIsNotRepeated(t *testing.T) {
	memnet.Run(t, func(t *testing.T, network *memnet.Network) {
		p := newPaidNode(t, network, 0)
		defer p.Close()
		p.tamper(t, store.Batch{Forgotten: p.lost()})
		request := WatchRequest{Item: p.address, Wallet: "second"}
		_, err := p.Watch(request)
		require.ErrorContains(t, err, "has been repaired")

		result, err := p.Watch(request)
		require.NoError(t, err)
		require.Len(t, result.Added, 1)
	})
}

func TestFailureToStoreAConsumerFailsTheNode(t *testing.T) {
	memnet.Run(t, func(t *testing.T, network *memnet.Network) {
		p := newPaidNode(t, network, 0)
		defer p.Close()
		require.NoError(t, p.engine.Read(func(s *node.State) error { return s.Store.Close() }))
		for range 2 {
			_, err := p.Consumer("orders")
			require.Error(t, err)
		}
		_, err := p.Status()
		require.Error(t, err)
	})
}

func TestConsumerOfAClosedNodeEndsQuietly(t *testing.T) {
	memnet.Run(t, func(t *testing.T, network *memnet.Network) {
		p := newPaidNode(t, network, 0)
		consumer, err := p.Consumer("orders")
		require.NoError(t, errors.Join(err, p.Close()))
		require.NoError(t, consumer.Run(t.Context(), func(context.Context, Event) error { return nil }))
	})
}
