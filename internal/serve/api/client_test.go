package api

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func isLong() bool { return os.Getenv("SPVNODE_LONG") == "1" }

func TestBackendHasEveryMethodOfTheNode(t *testing.T) {
	var missing []string
	for method := range reflect.TypeFor[*spvnode.Node]().Methods() {
		if _, ok := reflect.TypeFor[Backend]().MethodByName(method.Name); !ok {
			missing = append(missing, method.Name)
		}
	}
	// These are for the process that holds the store.
	assert.Equal(t, []string{
		"AddPeer", "BanPeer", "Blocks", "Close", "CompactFilter", "Consumer", "DropPeer", "FindSpend",
		"Run", "Search", "SetConfirmations", "Sync", "WaitForDepth", "WaitForSpend", "WaitSynced",
	}, missing)
}

// same checks that a call gives one result, or one error, on the node and through the daemon.
func same[T any](d *daemon, wantErr error, call func(Backend) (T, error)) {
	t := d.t
	t.Helper()
	want, direct := call(d.node)
	got, remote := call(d.client)
	require.ErrorIs(t, direct, wantErr)
	if direct == nil {
		require.NoError(t, remote)
		assert.Equal(t, want, got)
		return
	}
	assert.EqualError(t, remote, advice.Text(direct))
	for _, kind := range []error{
		spvnode.ErrInvalid, spvnode.ErrNotFound, spvnode.ErrEventsLost, spvnode.ErrLocked, spvnode.ErrUnserved,
	} {
		assert.Equal(t, errors.Is(direct, kind), errors.Is(remote, kind), kind)
	}
}

func TestClientIsLikeTheNode(t *testing.T) {
	const name = "a&b=c/ü ?#+%"
	d := newDaemon(t)
	other := d.chain.NewWallet(testnet.P2TR)
	request := spvnode.WatchRequest{
		Item:     other.Descriptor(),
		Wallet:   name,
		Gap:      7,
		Birthday: spvnode.Birthday{Date: time.Unix(1e9, 0).UTC()},
	}
	_, err := d.client.Watch(request)
	require.NoError(t, err)
	payment := d.chain.Pay(other.Script(0, 0), 70_000)
	d.chain.Mine(payment)
	d.pay(2)
	require.NoError(t, d.chain.Broadcast(d.chain.Sweep(testnet.CoinOf(payment, 0))))
	d.sync()
	label := wallet.Label{Type: "tx", Ref: payment.TxID(), Label: "<script>\x1b=1+1", Spendable: new(false)}
	require.NoError(t, d.client.SetLabels(label))
	labels, err := d.node.Labels()
	require.NoError(t, err)
	assert.Equal(t, []wallet.Label{label}, labels)
	proof, err := d.node.Proof(payment.TxID())
	require.NoError(t, err)

	for name, want := range map[string]error{"": nil, name: nil, "typo\xff": spvnode.ErrNotFound} {
		same(d, want, func(b Backend) (spvnode.Balance, error) { return b.Balance(name) })
		same(d, want, func(b Backend) ([]spvnode.UTXO, error) { return b.UTXOs(name) })
		same(d, want, func(b Backend) ([]spvnode.Transaction, error) { return b.History(name) })
		same(d, want, func(b Backend) ([]spvnode.Watch, error) { return b.Watches(name) })
		same(d, want, func(b Backend) (string, error) { return b.NextAddress(name) })
		same(d, want, func(b Backend) (spvnode.TxDetail, error) { return b.Tx(name, payment.TxID()) })
		same(d, want, func(b Backend) ([]spvnode.ExportRow, error) {
			return b.Export(t.Context(), spvnode.ExportRequest{Wallet: name, Since: time.Unix(1e9, 0)})
		})
	}
	same(d, nil, Backend.Status)
	same(d, nil, Backend.Labels)
	same(d, nil, func(b Backend) (spvnode.WatchResult, error) { return b.Watch() })
	same(d, nil, func(b Backend) (spvnode.WatchResult, error) { return b.Watch(request) })
	same(d, nil, func(b Backend) ([]byte, error) { return b.Proof(payment.TxID()) })
	same(d, nil, func(b Backend) (spvnode.Proven, error) { return b.VerifyProof(proof) })
	same(d, nil, func(b Backend) (spvnode.Privacy, error) { return b.Privacy(1e9) })

	invalid := spvnode.ErrInvalid
	notFound := spvnode.ErrNotFound
	for _, bad := range []spvnode.WatchRequest{{Item: "nonsense"}, {Item: request.Item, Wallet: "\xff"}} {
		same(d, invalid, func(b Backend) (spvnode.WatchResult, error) { return b.Watch(request, bad) })
	}
	same(d, invalid, func(b Backend) ([]spvnode.Watch, error) { return b.Unwatch("") })
	same(d, notFound, func(b Backend) ([]spvnode.Watch, error) { return b.Unwatch(name, d.wallet.Descriptor()) })
	same(d, invalid, func(b Backend) (bool, error) { return false, b.Rescan(&spvnode.Birthday{Height: -1}) })
	same(d, invalid, func(b Backend) (bool, error) { return false, b.SetLabels(wallet.Label{}) })
	same(d, invalid, func(b Backend) ([]byte, error) { return b.Proof("../status") })
	same(d, invalid, func(b Backend) (spvnode.Proven, error) { return b.VerifyProof(proof[1:]) })
	same(d, invalid, func(b Backend) (string, error) { return b.Broadcast(nil) })
	same(d, notFound, func(b Backend) (spvnode.Delivery, error) { return b.Delivery(payment.TxID()) })
	same(d, notFound, func(b Backend) (bool, error) { return false, b.Abandon(payment.TxID()) })
	same(d, invalid, func(b Backend) (spvnode.Privacy, error) { return b.Privacy(-1) })
	same(d, spvnode.ErrEventsLost, func(b Backend) (spvnode.Event, error) {
		for event, err := range b.Events(waiting(t), 1e6) {
			return event, err
		}
		return spvnode.Event{}, nil
	})

	require.NoError(t, d.client.Rescan(&spvnode.Birthday{Height: 100}))
	assert.EqualValues(t, 99, d.status().Scanned)
	require.NoError(t, d.client.Rescan(nil))
	assert.Less(t, d.status().Scanned, int32(99))
	removed, err := d.client.Unwatch("", other.BranchDescriptor(1))
	require.NoError(t, err)
	assert.Len(t, removed, 1)
}

func TestAbandon(t *testing.T) {
	d := newDaemon(t)
	var raw bytes.Buffer
	require.NoError(t, d.chain.Pay(d.wallet.Script(0, 0), 5_000).Serialize(&raw))
	txid, err := d.client.Broadcast(raw.Bytes())
	require.NoError(t, err)
	assert.Contains(t, d.send("GET /v1/history", "").text(t), txid)
	require.NoError(t, d.client.Abandon(txid))
	assert.NotContains(t, d.send("GET /v1/history", "").text(t), txid)
}

func TestMeasureDialsOnlyNamedPeers(t *testing.T) {
	d := newDaemon(t)
	d.pay(3)
	peer := d.startPeer(testnet.PeerOptions{})
	m, err := d.client.Measure(waiting(t), spvnode.SyncOptions{Connect: []string{peer.Addr()}, Mode: spvnode.Compact})
	require.NoError(t, err)
	assert.Equal(t, spvnode.Compact, m.Mode)
	assert.Equal(t, d.chain.Truth(d.wallet.Scripts()...).Balance, m.Balance.Confirmed)

	unserved := spvnode.SyncOptions{
		Connect: []string{d.startPeer(testnet.PeerOptions{NoBloom: true}).Addr()},
		Mode:    spvnode.Bloom,
	}
	same(d, spvnode.ErrUnserved, func(b Backend) (spvnode.Measurement, error) { return b.Measure(waiting(t), unserved) })

	_, err = d.client.Measure(waiting(t), spvnode.SyncOptions{})
	assert.ErrorIs(t, err, spvnode.ErrInvalid)
	assert.ErrorContains(t, err, "--connect")
}

func TestHugeImportPassesThrough(t *testing.T) {
	items := 5_000
	if isLong() {
		items = 1_000_000
	}
	d := newDaemon(t)
	requests := make([]spvnode.WatchRequest, items)
	for i := range requests {
		a, err := address.NewAddressWitnessScriptHash(binary.BigEndian.AppendUint64(make([]byte, 24), uint64(i)),
			d.chain.Params())
		require.NoError(t, err)
		requests[i] = spvnode.WatchRequest{Item: a.String(), Wallet: "customers", Birthday: spvnode.Birthday{Height: 100}}
	}
	result, err := d.client.Watch(requests...)
	require.NoError(t, err)
	assert.Equal(t, items, len(result.Added))
	assert.Contains(t, d.send("GET /v1/wallets", "").text(t), fmt.Sprintf(`[{"name":"customers","watches":%d,`, items))
}
