package demo

import (
	"context"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
)

// A trial is a kept demo, with a node that follows it.
type trial struct {
	*testing.T
	dir     string
	address string
	node    *spvnode.Node
	peer    spvnode.SyncOptions
}

func startTrial(t *testing.T, fullNode string) *trial {
	ctx, stop := context.WithCancel(context.WithoutCancel(t.Context())) // the node must close before the folder goes
	ready := make(chan *trial, 1)
	ended := make(chan error, 1)
	go func() {
		_, err := Run(ctx, Options{
			Blocks:   MinBlocks,
			Txs:      MinTxs,
			FullNode: fullNode,
			Step:     func(string) {},
			Log:      slog.New(slog.DiscardHandler),
			Keep: func(result Result, kept Kept) error {
				peer := spvnode.SyncOptions{Connect: []string{kept.Peer}}
				ready <- &trial{T: t, dir: kept.DataDir, address: result.Address, peer: peer}
				return nil
			},
		})
		ended <- err
		close(ready)
	}()
	t.Cleanup(func() {
		stop()
		require.NoError(t, <-ended)
	})
	tr := <-ready
	require.NotNil(t, tr)
	var err error
	tr.node, err = spvnode.Open(spvnode.Config{Network: "regtest", DataDir: tr.dir})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, tr.node.Close()) })
	return tr
}

// ask has the demo carry out a request, and syncs the node.
func (tr *trial) ask(request Request) Outcome {
	tr.Helper()
	outcome, err := Send(tr.Context(), tr.dir, request)
	require.NoError(tr, err)
	_, err = tr.node.Sync(tr.Context(), tr.peer)
	require.NoError(tr, err)
	return outcome
}

func (tr *trial) requireRefusal(request Request, want string) {
	tr.Helper()
	_, err := Send(tr.Context(), tr.dir, request)
	require.ErrorContains(tr, err, want)
}

func (tr *trial) requireStatus(txid, want string) {
	tr.Helper()
	history, err := tr.node.History("")
	require.NoError(tr, err)
	got := "absent"
	for _, entry := range history {
		if entry.TxID == txid {
			got = string(entry.Status)
		}
	}
	require.Equal(tr, want, got)
}

func TestReorgAndDoubleSpend(t *testing.T) {
	for _, fullNode := range []string{Btcd, BuiltIn} {
		t.Run(fullNode, func(t *testing.T) {
			tr := startTrial(t, fullNode)
			pay := Request{Action: Pay, Address: tr.address, Amount: 100_000}

			payment := tr.ask(pay).TxID
			height := tr.ask(Request{Action: Mine, Blocks: 2}).Height
			tr.requireStatus(payment, "confirmed")
			require.Equal(t, Outcome{Undone: 2, Height: height + 1}, tr.ask(Request{Action: Reorg, Blocks: 2}))
			tr.requireStatus(payment, "pending")
			tr.ask(Request{Action: Mine, Blocks: 3})
			tr.requireStatus(payment, "confirmed")

			require.Equal(t, 3, tr.ask(Request{Action: DoubleSpend, TxID: payment}).Undone)
			tr.requireStatus(payment, "conflicted")
			tr.requireRefusal(Request{Action: DoubleSpend, TxID: payment}, "already")

			payment = tr.ask(pay).TxID
			tr.requireStatus(payment, "pending")
			rival := tr.ask(Request{Action: DoubleSpend, TxID: payment})
			require.False(t, rival.Mined)
			tr.requireStatus(payment, "conflicted")
			tr.ask(Request{Action: Mine, Blocks: 1})
			tr.requireStatus(payment, "conflicted")

			tr.requireRefusal(Request{Action: DoubleSpend, TxID: rival.TxID}, "only a payment made by")
			tr.requireRefusal(Request{Action: Reorg, Blocks: MaxBlocks}, "at most 28 can be undone")

			// Down through the demo's own history, which is then mined again.
			tr.ask(Request{Action: Reorg, Blocks: 28})
			tr.ask(Request{Action: Mine, Blocks: 1})
			balance, err := tr.node.Balance("")
			require.NoError(t, err)
			require.EqualValues(t, 3_300_027, balance.Confirmed)
		})
	}
}
