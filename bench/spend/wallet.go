package main

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/ledgertest"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// A payer is a wpkh wallet whose coins each came in a transaction of their own.
type payer struct {
	row
	*spend.Wallet
	pool   []coinselect.Coin
	to     []byte
	locked time.Duration // in the reads of the latest draft
}

// A freshChain is one of that height whose blocks were all just mined.
type freshChain int32

func (c freshChain) Height() int32 { return int32(c) }

func (freshChain) Header(int32) wire.BlockHeader { return wire.BlockHeader{Timestamp: time.Now()} }

func newWallet(r row, coins int) (*payer, error) {
	const addresses = 20
	const perBlock = 100
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	keys := chain.NewWallet(testnet.P2WPKH)
	l, err := ledger.Open(chain.Params(), new(ledgertest.Memory))
	if err != nil {
		return nil, err
	}
	watches := []wallet.Watch{
		{Wallet: "w", Descriptor: keys.BranchDescriptor(0)},
		{Wallet: "w", Descriptor: keys.BranchDescriptor(1), Change: true},
	}
	if _, err := l.Add(watches, nil); err != nil {
		return nil, err
	}
	state := &spend.State{
		Net:    chain.Params(),
		Chain:  freshChain(coins/perBlock + 10),
		Ledger: l,
		Labels: label.NewSet(nil),
		Drafts: new(drafts.List),
		Now:    time.Now(),
	}
	p := &payer{
		row:    r,
		Wallet: &spend.Wallet{Name: "w", Random: rand.New(rand.NewPCG(1, 1))},
		to:     chain.NewWallet(testnet.P2WPKH).Script(0, 0),
	}
	p.Read = func(read func(*spend.State)) error {
		start := time.Now()
		read(state)
		p.locked += time.Since(start)
		return l.Err()
	}
	for i := range uint32(coins) {
		out := wire.NewTxOut(r.value(p.Random), keys.Script(0, i%addresses))
		tx := &wire.MsgTx{
			Version: 2,
			TxIn:    []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Index: i}}},
			TxOut:   []*wire.TxOut{out},
		}
		if _, err := l.Confirm(tx, wallet.Placement{Height: int32(1 + i/perBlock), Index: 1 + i%perBlock}); err != nil {
			return nil, err
		}
		p.pool = append(p.pool, coinselect.Coin{Value: out.Value, Weight: 272, Witness: true})
	}
	return p, nil
}

func (p *payer) timeSelection() (time.Duration, error) {
	goal := &coinselect.Goal{
		Amount: p.amount,
		Weight: 160,
		Terms:  fee.Terms{Rate: p.rate},
		Change: coinselect.Change{Weight: 124, SpendCost: 680, Least: 980},
	}
	start := time.Now()
	_, err := coinselect.Select(goal, p.pool)
	return time.Since(start), err
}

func (p *payer) timeDraft() (time.Duration, error) {
	payments := []spend.Payment{{Script: p.to, Value: p.amount}}
	p.locked = 0
	start := time.Now()
	_, err := p.Spend(context.Background(), payments, nil, spend.Options{Rate: p.rate})
	return time.Since(start), err
}

func (p *payer) timeLocked() (time.Duration, error) {
	_, err := p.timeDraft()
	return p.locked, err
}
