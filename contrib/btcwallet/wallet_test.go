package btcwallet_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/chain"
	"github.com/btcsuite/btcwallet/waddrmgr"
	"github.com/btcsuite/btcwallet/wallet"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/contrib/btcwallet"
	"github.com/spvnode/spvnode/contrib/btcwallet/internal/trial"
	"github.com/spvnode/spvnode/testnet"
)

// patience is used up only by a test that fails.
const patience = 2 * time.Minute

var seed = bytes.Repeat([]byte{7}, 32)

func TestMain(m *testing.M) {
	trial.UseQuickScrypt()
	os.Exit(m.Run())
}

// A setup is a wallet on a node, which can be stopped and started again.
type setup struct {
	*wallet.Wallet
	t      *testing.T
	chain  *testnet.Chain
	dir    string
	window uint32
	sync   spvnode.SyncOptions

	node *spvnode.Node
	stop func()
}

func newSetup(t *testing.T, chain *testnet.Chain, recoveryWindow uint32, mode spvnode.Mode, peers ...string) *setup {
	s := &setup{t: t, chain: chain, dir: t.TempDir(), window: recoveryWindow}
	s.sync = spvnode.SyncOptions{Mode: mode, Connect: peers, CrossCheck: len(peers)}
	s.start()
	t.Cleanup(func() { s.stop() })
	return s
}

func (s *setup) start() {
	t := s.t
	node, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: s.dir})
	require.NoError(t, err)
	ended := make(chan error, 1)
	go func() { ended <- node.Run(context.Background(), s.sync) }()

	loader, w, err := trial.Load(s.dir, seed, s.window)
	require.NoError(t, err)
	params := trial.Params
	client := btcwallet.NewClient(node, params)
	require.NoError(t, client.Start(t.Context()))
	w.SynchronizeRPC(client)
	s.Wallet = w
	s.node = node
	s.stop = func() {
		client.Stop()
		assert.NoError(t, loader.UnloadWallet())
		client.WaitForShutdown()
		assert.NoError(t, node.Close())
		assert.NoError(t, <-ended)
	}
}

// expect waits for the wallet to come to the chain's tip. Its confirmed balance must then be right.
func (s *setup) expect(confirmed int64) {
	s.t.Helper()
	tip, _ := s.chain.Tip()
	atTip := func() bool { return s.ChainSynced() && s.SyncedTo().Hash == tip }
	require.Eventually(s.t, atTip, patience, 5*time.Millisecond, "the wallet did not come to the tip")
	balance, err := s.CalculateBalance(1)
	require.NoError(s.t, err)
	require.Equal(s.t, btcutil.Amount(confirmed), balance)
}

func (s *setup) newScript(scope waddrmgr.KeyScope) []byte {
	addr, err := s.NewAddress(waddrmgr.DefaultAccountNum, scope)
	require.NoError(s.t, err)
	script, err := txscript.PayToAddrScript(addr)
	require.NoError(s.t, err)
	return script
}

func (s *setup) send(amount int64) (*wire.MsgTx, error) {
	const satPerKB = 2000
	require.NoError(s.t, s.Unlock(trial.Passphrase, nil))
	payee := wire.NewTxOut(amount, s.chain.NewWallet(testnet.P2WPKH).Script(0, 0))
	return s.SendOutputs([]*wire.TxOut{payee}, nil, waddrmgr.DefaultAccountNum, 1, satPerKB, wallet.CoinSelectionLargest, "")
}

func startPeer(t *testing.T, chain *testnet.Chain, options testnet.PeerOptions) string {
	peer, err := testnet.StartPeer(chain, options)
	require.NoError(t, err)
	t.Cleanup(func() { _ = peer.Close() })
	return peer.Addr()
}

func TestAWalletsLifeAgainstBtcd(t *testing.T) {
	for _, mode := range []spvnode.Mode{spvnode.Compact, spvnode.Bloom} {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			walletsLife(t, mode)
		})
	}
}

func walletsLife(t *testing.T, mode spvnode.Mode) {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	btcd, err := testnet.StartBtcd(t.Context(), testnet.BtcdOptions{})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, btcd.Close()) })
	publish := func() { require.NoError(t, btcd.Sync(t.Context(), chain)) }
	publish()
	w := newSetup(t, chain, 0, mode, btcd.Addr())
	w.expect(0)

	t.Log("It receives.")
	chain.MineAmong(5, chain.Pay(w.newScript(waddrmgr.KeyScopeBIP0084), 5_000_000))
	_, firstPaid := chain.Tip()
	chain.MineAmong(5, chain.Pay(w.newScript(waddrmgr.KeyScopeBIP0086), 300_000))
	publish()
	w.expect(5_300_000)

	t.Log("It sends, and btcd mines that.")
	sent, err := w.send(1_000_000)
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		mempool, err := btcd.Mempool(t.Context())
		return err == nil && len(mempool) == 1 && mempool[0].TxHash() == sent.TxHash()
	}, patience, 20*time.Millisecond)
	_, err = btcd.MineMempool(t.Context(), chain)
	require.NoError(t, err)
	require.Len(t, sent.TxIn, 1)
	balance := 300_000 + sent.TxOut[0].Value + sent.TxOut[1].Value - 1_000_000
	w.expect(balance)
	delivery, err := w.node.Delivery(sent.TxID())
	require.NoError(t, err)
	assert.False(t, delivery.Sending, "the node must learn that it was mined")

	t.Log("It follows a reorg, and then a deeper one that begins where the first forked.")
	lower := chain.Pay(w.newScript(waddrmgr.KeyScopeBIP0084), 40_000)
	upper := chain.Pay(w.newScript(waddrmgr.KeyScopeBIP0084), 5_000)
	chain.Mine(lower)
	chain.Mine(upper)
	chain.MineBlocks(2, 0)
	publish()
	w.expect(balance + 45_000)
	chain.Reorg(3, chain.DoubleSpend(upper))
	publish()
	w.expect(balance + 40_000)
	chain.Reorg(5)
	publish()
	w.expect(balance)
	chain.Mine(lower)
	publish()
	w.expect(balance + 40_000)

	t.Log("It restarts, and has missed a reorg and a payment.")
	script := w.newScript(waddrmgr.KeyScopeBIP0049Plus)
	w.stop()
	chain.Reorg(1, chain.DoubleSpend(lower))
	chain.MineAmong(5, chain.Pay(script, 600))
	chain.MineBlocks(120, 0)
	publish()
	w.start()
	balance += 600
	w.expect(balance)

	t.Log("It is recovered from its seed.")
	newSetup(t, chain, 20, mode, btcd.Addr()).expect(balance)

	t.Log("So it is beside a liar, whose word alone would lose money.")
	liar := startPeer(t, chain, testnet.PeerOptions{Faults: testnet.Faults{OmitAll: true, FalseFilterAt: firstPaid + 1}})
	fooledBalance := map[spvnode.Mode]int64{spvnode.Bloom: 0, spvnode.Compact: balance - 300_000}
	newSetup(t, chain, 20, mode, liar).expect(fooledBalance[mode])
	checked := newSetup(t, chain, 20, mode, liar, btcd.Addr())
	checked.expect(balance)
	status, err := checked.node.Status()
	require.NoError(t, err)
	require.Len(t, status.Faults, 1)
	assert.Equal(t, liar, status.Faults[0].Peer)
}

// Each payment lies beyond the window until the one before it is found.
func TestRecoveryFollowsAGrowingWindow(t *testing.T) {
	t.Parallel()
	const window = 5
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	keys := trial.KeysOf(seed)
	stranger := chain.NewWallet(testnet.P2WPKH).Script(0, 0)
	var balance int64
	for i := range uint32(12) {
		index := i * (window - 1)
		payment := chain.Pay(keys.Script(index), 10_000+int64(i))
		chain.MineAmong(2, payment)
		chain.MineBlocks(int(i)*35, 0) // in all, more than the wallet asks about at once
		if i%3 == 0 {
			chain.Mine(keys.Sweep(payment, index, stranger))
		} else {
			balance += payment.TxOut[0].Value
		}
	}
	newSetup(t, chain, window, spvnode.Auto, startPeer(t, chain, testnet.PeerOptions{})).expect(balance)
}

func TestARefusedPaymentIsNotSentLater(t *testing.T) {
	t.Parallel()
	blocks := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	blocks.Mine(blocks.Pay(trial.KeysOf(seed).Script(0), 100_000))
	w := newSetup(t, blocks, 5, spvnode.Compact, startPeer(t, blocks, testnet.PeerOptions{RejectTxs: true}))
	w.expect(100_000)

	_, err := w.send(10_000)
	require.ErrorContains(t, err, "peers refused the transaction")
	w.expect(100_000)
	history, err := w.node.History("")
	require.NoError(t, err)
	assert.Empty(t, history)

	mapped := w.ChainClient().MapRPCErr(errors.New(`127.0.0.1:1: "already have transaction in mempool"`))
	assert.ErrorIs(t, mapped, chain.ErrTxAlreadyInMempool)
}
