package main

import (
	"math/rand/v2"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// A payer is a wpkh wallet whose coins each came in a transaction of their own.
type payer struct {
	row
	*spend.Wallet
	pool []coinselect.Coin
	to   []byte
}

func newWallet(r row, coins int) (*payer, error) {
	const addresses, perBlock = 20, 100
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	keys := chain.NewWallet(testnet.P2WPKH)
	l, err := ledger.Open(chain.Params(), new(ledger.Memory))
	if err != nil {
		return nil, err
	}
	if _, err := l.Add([]wallet.Watch{
		{Wallet: "w", Descriptor: keys.BranchDescriptor(0)}, {Wallet: "w", Descriptor: keys.BranchDescriptor(1), Change: true},
	}, nil); err != nil {
		return nil, err
	}
	p := &payer{row: r, to: chain.NewWallet(testnet.P2WPKH).Script(0, 0), Wallet: &spend.Wallet{
		Name: "w", Net: chain.Params(), Ledger: l, Height: int32(coins/perBlock + 10), TipTime: time.Now(), Now: time.Now(),
		Drafts: new(spend.Drafts), Random: rand.New(rand.NewPCG(1, 1)),
	}}
	for i := range uint32(coins) {
		out := wire.NewTxOut(r.value(p.Random), keys.Script(0, i%addresses))
		tx := &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Index: i}}}, TxOut: []*wire.TxOut{out}}
		if _, err := l.Confirm(tx, wallet.Placement{Height: int32(1 + i/perBlock), Index: 1 + i%perBlock}); err != nil {
			return nil, err
		}
		p.pool = append(p.pool, coinselect.Coin{Value: out.Value, Weight: 272, Witness: true})
	}
	return p, nil
}

func (p *payer) selectCoins() error {
	_, err := coinselect.Select(&coinselect.Goal{
		Amount: p.amount, Weight: 160, Terms: fee.Terms{Rate: p.rate}, Change: coinselect.Change{Weight: 124, SpendCost: 680, Least: 980},
	}, p.pool, p.Random)
	return err
}

func (p *payer) draft() error {
	_, err := p.Spend([]spend.Payment{{Script: p.to, Value: p.amount}}, nil, spend.Options{Rate: p.rate})
	return err
}
