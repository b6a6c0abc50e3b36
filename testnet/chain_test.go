package testnet

import (
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestTruth(t *testing.T) {
	chain := NewChain(ChainOptions{})
	w := chain.NewWallet(P2WPKH)
	payment := chain.Pay(w.Script(0, 0), 100_000)
	spend := chain.Spend([]Coin{CoinOf(payment, 0)}, wire.NewTxOut(30_000, w.Script(1, 0)))
	first := chain.MineAmong(20, payment, spend)
	second := chain.MineTo(w.Script(0, 1))
	sweep := chain.Sweep(CoinOf(spend, 0))
	require.NoError(t, chain.Broadcast(sweep))
	chain.MineBlocks(98, 0)

	coinbase := second.Transactions[0]
	truth := chain.Truth(w.Scripts()...)
	require.Equal(t, Truth{
		Tip: chain.Block(210).BlockHash(), Height: 210, Balance: 30_000, Immature: 50e8,
		Coins: []Coin{
			{wire.OutPoint{Hash: spend.TxHash()}, 30_000, w.Script(1, 0), 111, false},
			{wire.OutPoint{Hash: coinbase.TxHash()}, 50e8, w.Script(0, 1), 112, true},
		},
		History: []Entry{
			{payment.TxHash(), 100_000, 111, first.BlockHash()},
			{spend.TxHash(), -70_000, 111, first.BlockHash()},
			{coinbase.TxHash(), 50e8, 112, second.BlockHash()},
		},
		Pending: []Entry{{TxID: sweep.TxHash(), Net: -30_000}},
	}, truth)

	chain.MineMempool() // the coinbase's 100th confirmation
	truth = chain.Truth(w.Scripts()...)
	require.EqualValues(t, 50e8, truth.Balance)
	require.Zero(t, truth.Immature)
	require.Empty(t, truth.Pending)
}

func TestForkWinsOnlyWithMoreWork(t *testing.T) {
	chain := NewChain(ChainOptions{})
	chain.Mine()
	old := chain.Mine().BlockHash()
	chain.Fork(2)
	chain.MineBlocks(2, 0)
	require.Equal(t, old, chain.Truth().Tip)
	require.Equal(t, chain.Mine().BlockHash(), chain.Truth().Tip)
}

func TestFaucetOutlastsItsFirstCoinsAndAReorg(t *testing.T) {
	t.Parallel()
	chain := NewChain(ChainOptions{})
	script := chain.NewWallet(P2WPKH).Script(0, 0)
	pay := func(count int) (txs []*wire.MsgTx) {
		for range count {
			txs = append(txs, chain.Pay(script, 1000))
		}
		return txs
	}
	chain.Mine(pay(400)...)
	undone := pay(100)
	chain.Mine(undone...)
	chain.Reorg(1, undone[:50]...)
	chain.Mine(pay(400)...)
	require.EqualValues(t, 850*1000, chain.Truth(script).Balance)
	require.NoError(t, startBtcd(t, BtcdOptions{}).Sync(t.Context(), chain))
}

func TestShape(t *testing.T) {
	shape := Busy()
	shape.Blocks = 120
	shape.Txs = 50
	chain, w := shape.Build()
	truth := chain.Truth(w.Scripts()...)
	require.EqualValues(t, BaseHeight+120, truth.Height)
	require.Len(t, w.Scripts(), 60)
	require.Len(t, truth.History, 80)
	require.Len(t, truth.Coins, 40)
	require.WithinDuration(t, time.Now(), chain.Block(truth.Height).Header.Timestamp, time.Hour)

	bytes := 0
	scripts := map[string]bool{}
	for height := int32(BaseHeight + 1); height <= truth.Height; height++ {
		txs := chain.Block(height).Transactions[1:]
		require.Len(t, txs, 50)
		for _, tx := range txs {
			bytes += tx.SerializeSize()
			for _, out := range tx.TxOut {
				require.False(t, scripts[string(out.PkScript)], "a script is reused")
				scripts[string(out.PkScript)] = true
			}
		}
	}
	require.InDelta(t, 240, bytes/(120*50), 5)

	for _, blocks := range []int{1, 7} { // fewer blocks than payments
		shape.Blocks = blocks
		chain, w = shape.Build()
		require.Len(t, chain.Truth(w.Scripts()...).History, 80)
	}
}

func TestSeedDecidesTheChain(t *testing.T) {
	now := time.Now()
	tip := func(seed uint64) Truth {
		chain := NewChain(ChainOptions{Seed: seed, Now: now})
		payment := chain.Pay(chain.NewWallet(P2TR).Script(0, 0), 1e5)
		chain.MineAmong(10, payment, chain.Sweep(CoinOf(payment, 0)))
		return chain.Truth()
	}
	require.Equal(t, tip(1), tip(1))
	require.NotEqual(t, tip(1), tip(2))
}

func TestWalletNamesItsScripts(t *testing.T) {
	chain := NewChain(ChainOptions{})
	for _, kind := range Kinds() {
		w := chain.NewWallet(kind)
		addr := must(address.DecodeAddress(w.Address(1, 5), chain.Params()))
		require.Equal(t, w.Script(1, 5), must(txscript.PayToAddrScript(addr)), kind)
		require.Contains(t, w.Descriptor(), w.ExtendedKey()+"/<0;1>/*")
		require.Equal(t, kinds[kind].keys, strings.Count(w.BranchDescriptor(1), "/1/*"))
	}
	w := chain.NewWallet(P2WPKH)
	key := must(must(must(hdkeychain.NewKeyFromString(w.ExtendedKey())).Derive(1)).Derive(5))
	require.False(t, key.IsPrivate())
	require.Equal(t, address.Hash160(must(key.ECPubKey()).SerializeCompressed()), w.Script(1, 5)[2:])
	require.Equal(t, "89f8spxm", descriptorChecksum("raw(deadbeef)"), "BIP380's example")
}

func TestMistakesPanicWithTheReason(t *testing.T) {
	chain := NewChain(ChainOptions{})
	ours := chain.Pay(chain.NewWallet(P2PKH).Script(0, 0), 1000)
	for reason, mistake := range map[string]func(){
		"cannot fork":      func() { chain.Fork(1) },
		"faucet has only":  func() { chain.Pay([]byte{txscript.OP_TRUE}, 1000e8) },
		"cannot pay":       func() { chain.Spend([]Coin{CoinOf(ours, 0)}, wire.NewTxOut(1000, nil)) },
		"has its key":      func() { chain.Sweep(CoinOf(chain.Block(50).Transactions[0], 0)) },
		"did not build it": func() { chain.DoubleSpend(wire.NewMsgTx(2)) },
	} {
		func() {
			defer func() { require.Contains(t, recover(), reason) }()
			mistake()
		}()
	}
	chain.Mine(ours)
	require.ErrorContains(t, chain.Broadcast(ours), "already mined")
	require.ErrorContains(t, chain.Broadcast(chain.DoubleSpend(ours)), "spent")
}
