package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcwallet/chain"
	"github.com/btcsuite/btcwallet/walletdb"
	"github.com/lightninglabs/neutrino"
	"github.com/lightninglabs/neutrino/headerfs"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/contrib/btcwallet"
	"github.com/spvnode/spvnode/contrib/btcwallet/internal/trial"
)

// A backend is one side, with an empty data directory.
type backend interface {
	// start returns once it has the chain's headers.
	start(ctx context.Context) (chain.Interface, error)

	// findSpend returns the zero hash for an output that is unspent.
	findSpend(ctx context.Context, output oldOutput) (chainhash.Hash, error)

	close() error
}

type spvnodeBackend struct {
	world  *world
	node   *spvnode.Node
	client *btcwallet.Client
}

func openSpvnode(w *world, dir string) (backend, error) {
	node, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dir})
	if err != nil {
		return nil, err
	}
	return &spvnodeBackend{world: w, node: node, client: btcwallet.NewClient(node, trial.Params)}, nil
}

func (b *spvnodeBackend) start(ctx context.Context) (chain.Interface, error) {
	running, fail := context.WithCancelCause(ctx)
	go func() {
		fail(b.node.Run(ctx, spvnode.SyncOptions{Connect: []string{b.world.peer}, Mode: spvnode.Mode(b.world.mode)}))
	}()
	if _, err := b.node.BestBlock(running); err != nil {
		return nil, errors.Join(err, context.Cause(running))
	}
	return b.client, b.client.Start(ctx)
}

func (b *spvnodeBackend) findSpend(ctx context.Context, output oldOutput) (chainhash.Hash, error) {
	spend, err := b.node.FindSpend(ctx, output.Output, output.height)
	if spend == nil {
		return chainhash.Hash{}, err
	}
	return spend.Tx.TxHash(), nil
}

func (b *spvnodeBackend) close() error {
	b.client.Stop()
	b.client.WaitForShutdown()
	return b.node.Close()
}

type neutrinoBackend struct {
	world   *world
	db      walletdb.DB
	service *neutrino.ChainService
	client  *chain.NeutrinoClient
}

func openNeutrino(w *world, dir string) (backend, error) {
	const noFreelistSync, readOnly = true, false
	db, err := walletdb.Create("bdb", filepath.Join(dir, "neutrino.db"), noFreelistSync, time.Minute, readOnly)
	if err != nil {
		return nil, err
	}
	service, err := neutrino.NewChainService(neutrino.Config{
		DataDir:      dir,
		Database:     db,
		ChainParams:  *trial.Params,
		ConnectPeers: []string{w.peer},
	})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &neutrinoBackend{world: w, db: db, service: service, client: chain.NewNeutrinoClient(trial.Params, service)}, nil
}

// promptNeutrino goes by another name, because btcwallet waits a whole second before it asks
// a backend named "neutrino" whether it is current. That is not neutrino's time.
type promptNeutrino struct{ *chain.NeutrinoClient }

func (promptNeutrino) BackEnd() string { return "prompt neutrino" }

func (b *neutrinoBackend) start(ctx context.Context) (chain.Interface, error) {
	if err := b.client.Start(ctx); err != nil {
		return nil, err
	}
	return promptNeutrino{NeutrinoClient: b.client}, await(ctx, func() bool {
		best, err := b.service.BestBlock()
		return err == nil && best.Hash == b.world.tip && b.service.IsCurrent()
	})
}

func (b *neutrinoBackend) findSpend(ctx context.Context, output oldOutput) (chainhash.Hash, error) {
	report, err := b.service.GetUtxo(
		neutrino.WatchInputs(neutrino.InputWithScript{OutPoint: output.OutPoint, PkScript: output.Script}),
		neutrino.StartBlock(&headerfs.BlockStamp{Height: output.height}),
		neutrino.QuitChan(ctx.Done()),
	)
	switch {
	case err != nil:
		return chainhash.Hash{}, err
	case report == nil:
		return chainhash.Hash{}, fmt.Errorf("neutrino did not find %s", output.OutPoint)
	case report.SpendingTx == nil:
		return chainhash.Hash{}, nil
	}
	return report.SpendingTx.TxHash(), nil
}

func (b *neutrinoBackend) close() error {
	b.client.Stop()
	b.client.WaitForShutdown()
	return errors.Join(b.service.Stop(), b.db.Close())
}
