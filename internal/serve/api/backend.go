package api

import (
	"context"
	"iter"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/wallet"
)

// A Backend is a node, in this process or behind a daemon. The methods are
// documented on [spvnode.Node].
type Backend interface {
	Status() (spvnode.Status, error)
	Balance(name string) (spvnode.Balance, error)
	UTXOs(name string) ([]spvnode.UTXO, error)
	History(name string) ([]spvnode.Transaction, error)
	BalanceAt(name string, minConf int32) (spvnode.Balance, error)
	UTXOsAt(name string, minConf int32) ([]spvnode.UTXO, error)
	HistoryPage(name string, skip, limit int) (page []spvnode.Transaction, total int, err error)
	Wallets() ([]spvnode.Wallet, error)

	NextAddress(name string) (string, error)
	NewAddress(request spvnode.AddressRequest) (spvnode.Reservation, error)
	Addresses(name string) ([]spvnode.Address, error)
	Wait(ctx context.Context, request spvnode.WaitRequest) (spvnode.WaitResult, error)
	Events(ctx context.Context, after uint64) iter.Seq2[spvnode.Event, error]

	Watch(requests ...spvnode.WatchRequest) (spvnode.WatchResult, error)
	Watches(name string) ([]spvnode.Watch, error)
	Unwatch(name string, items ...string) ([]spvnode.Watch, error)
	Rescan(from *spvnode.Birthday) error
	Refresh() error
	Labels() ([]wallet.Label, error)
	SetLabels(labels ...wallet.Label) error

	Proof(txid string) ([]byte, error)
	VerifyProof(proof []byte) (spvnode.Proven, error)
	Broadcast(raw []byte) (txid string, err error)
	Delivery(txid string) (spvnode.Delivery, error)
	Abandon(txid string) error

	DraftSpend(ctx context.Context, request spvnode.SpendRequest) (spvnode.PSBT, error)
	DraftBump(ctx context.Context, request spvnode.BumpRequest) (spvnode.PSBT, error)
	ExplainPSBT(psbts ...[]byte) (spvnode.PSBT, error)
	BroadcastPSBT(psbts ...[]byte) (txid string, err error)
	Fees(ctx context.Context) (spvnode.Fees, error)
	KnownFees() (spvnode.Fees, error)

	Privacy(addresses int64) (spvnode.Privacy, error)
	Measure(ctx context.Context, opts spvnode.SyncOptions) (spvnode.Measurement, error)
}

var (
	_ Backend = (*spvnode.Node)(nil)
	_ Backend = (*Client)(nil)
)
