package spvnode_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/token"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

var newSample = flag.String("new-sample", "", "write a sample data directory of this version to testdata/`NAME`")

// contents is what a user can read from a data directory.
type contents struct {
	Hash    string
	Mode    spvnode.Mode
	Filter  *spvnode.Filter
	Balance spvnode.Balance
	UTXOs   []spvnode.UTXO
	History []spvnode.Transaction
	Watches []spvnode.Watch
	Labels  []wallet.Label
	Address string
	Proof   []byte
	Privacy spvnode.Privacy
	Events  []spvnode.Event

	Wallets   []spvnode.Wallet
	Addresses []spvnode.Address
	Backlogs  map[string]spvnode.Backlog

	Orders []spvnode.Order `json:",omitempty"`
	Tokens []token.Token   `json:",omitempty"`
}

// complete fills in, from c, the fields that release 0.1.0 did not have.
func (old *contents) complete(c contents) {
	old.Wallets = c.Wallets
	old.Addresses = c.Addresses
	for i := range min(len(old.History), len(c.History)) {
		old.History[i].Confirmations = c.History[i].Confirmations
		old.History[i].Addresses = c.History[i].Addresses
		old.History[i].Fee = c.History[i].Fee
	}
	for i := range min(len(old.UTXOs), len(c.UTXOs)) {
		old.UTXOs[i].Confirmations = c.UTXOs[i].Confirmations
	}
}

// completeHistory fills in what the history did not have up to 0.2.0.
func (old *contents) completeHistory(c contents) {
	for i := range min(len(old.History), len(c.History)) {
		tx := &old.History[i]
		now := c.History[i]
		if tx.State == "" {
			tx.State = now.State
			tx.LostTo = now.LostTo
			tx.Payments = now.Payments
			tx.Recipients = now.Recipients
			tx.Wallets = now.Wallets
		}
	}
}

// ok passes on a result that must have come without an error.
func ok[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func readAll(t *testing.T, node *spvnode.Node) contents {
	status := ok(node.Status())
	c := contents{
		Hash:      status.Hash,
		Mode:      status.Mode,
		Filter:    status.Filter,
		Balance:   ok(node.Balance("")),
		UTXOs:     ok(node.UTXOs("")),
		History:   ok(node.History("")),
		Watches:   ok(node.Watches("")),
		Labels:    ok(node.Labels()),
		Address:   ok(node.NextAddress("")),
		Privacy:   ok(node.Privacy(1e9)),
		Wallets:   ok(node.Wallets()),
		Addresses: ok(node.Addresses("")),
		Backlogs:  status.Backlogs,
		Tokens:    ok(token.StoreOf(node).Tokens()),
	}
	var err error
	c.Orders, _, err = node.Orders(spvnode.OrderQuery{})
	require.NoError(t, err)
	c.Proof = ok(node.Proof(c.History[0].TxID))
	require.Equal(t, []string{c.History[0].TxID}, ok(node.VerifyProof(c.Proof)).TxIDs)
	for event, err := range node.Events(t.Context(), 0) {
		require.NoError(t, err)
		c.Events = append(c.Events, event)
		if event.ID == status.LastEvent {
			break
		}
	}
	return c
}

// TestSampleDataDirectoriesOpenWhole reads what each released format stored.
// Never change or remove a released sample: add one with -new-sample.
func TestSampleDataDirectoriesOpenWhole(t *testing.T) {
	if *newSample != "" {
		writeSample(t, filepath.Join("testdata", *newSample))
	}
	samples := ok(filepath.Glob("testdata/*/contents.json"))
	require.NotEmpty(t, samples)
	for _, path := range samples {
		var want contents
		require.NoError(t, json.Unmarshal(ok(os.ReadFile(path)), &want))
		dir := t.TempDir()
		require.NoError(t, os.CopyFS(dir, os.DirFS(filepath.Dir(path))))
		node := ok(spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dir}))
		got := readAll(t, node)
		require.NoError(t, node.Close())
		require.InEpsilon(t, want.Privacy.IntersectionRate, got.Privacy.IntersectionRate, 1e-9)
		// The last digits depend on the processor.
		got.Privacy.Rate = want.Privacy.Rate
		got.Privacy.Decoys = want.Privacy.Decoys
		got.Privacy.IntersectionRate = want.Privacy.IntersectionRate
		got.Privacy.IntersectionDecoys = want.Privacy.IntersectionDecoys
		if filepath.Base(filepath.Dir(path)) == "v0.1.0" {
			want.complete(got)
		}
		want.completeHistory(got)
		require.JSONEq(t, string(ok(json.Marshal(want))), string(ok(json.Marshal(got))), path)
	}
}

func TestSampleBackupsAreRestored(t *testing.T) {
	samples := ok(filepath.Glob("testdata/*/saved.backup"))
	require.NotEmpty(t, samples)
	for _, path := range samples {
		var want contents
		require.NoError(t, json.Unmarshal(ok(os.ReadFile(filepath.Join(filepath.Dir(path), "contents.json"))), &want))
		node := ok(spvnode.Open(spvnode.Config{Network: "regtest", DataDir: t.TempDir()}))
		result := ok(node.Restore(t.Context(), bytes.NewReader(ok(os.ReadFile(path))), spvnode.RestoreOptions{Skip: new(uint32)}))
		require.Zero(t, result.Damaged)
		require.Equal(t, 1, result.Transactions)
		require.Equal(t, want.Watches, ok(node.Watches("")))
		require.Equal(t, want.Labels, ok(node.Labels()))
		require.Equal(t, want.Tokens, ok(token.StoreOf(node).Tokens()))
		for _, order := range want.Orders {
			require.Equal(t, order.Address, ok(node.Order(order.ID)).Address)
		}
		require.NoError(t, node.Close())
	}
}

// writeSample uses every kind of record and note.
func writeSample(t *testing.T, dir string) {
	require.NoDirExists(t, dir)
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 7})
	savings := chain.NewWallet(testnet.P2WPKH)
	shop := chain.NewWallet(testnet.P2TR)
	peer := ok(testnet.StartPeer(chain, testnet.PeerOptions{}))
	defer peer.Close()
	node := ok(spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dir}))
	defer node.Close()
	sync := func(mode spvnode.Mode) {
		ok(node.Sync(t.Context(), spvnode.SyncOptions{Connect: []string{peer.Addr()}, Mode: mode}))
	}
	ok(node.Watch(
		spvnode.WatchRequest{Item: savings.Descriptor(), Gap: 30, Exclusive: true},
		spvnode.WatchRequest{
			Item:     shop.Address(0, 0),
			Wallet:   "shop",
			Birthday: spvnode.Birthday{Date: time.Now().Add(-time.Hour)},
		},
	))
	require.NoError(t, node.SetConfirmations(3))
	ok(node.Consumer("webhook"))
	paid := chain.PayMany(wire.NewTxOut(70_000, savings.Script(0, 0)), wire.NewTxOut(40_000, savings.Script(0, 1)))
	chain.MineAmong(5, paid)
	chain.MineBlocks(150, 0)
	chain.MineTo(shop.Script(0, 0),
		chain.Spend([]testnet.Coin{testnet.CoinOf(paid, 0)}, wire.NewTxOut(30_000, savings.Script(1, 0))))
	sync(spvnode.Compact)

	lost := chain.Pay(savings.Script(0, 2), 1000)
	require.NoError(t, chain.Broadcast(lost, chain.Pay(savings.Script(0, 3), 2000)))
	sync(spvnode.Bloom)
	chain.Mine(chain.DoubleSpend(lost))
	sync(spvnode.Bloom)

	chain.MineClaiming(20_000, chain.Pay(savings.Script(0, 4), 3000))
	sync(spvnode.Full) // which keeps a sample of the fees
	ok(node.NewAddress(spvnode.AddressRequest{Label: "order 1"}))
	order := ok(node.NewOrder(t.Context(), spvnode.OrderRequest{ID: "A-2", Amount: 4000, Label: "order 2"}))
	ok(node.NewOrder(t.Context(), spvnode.OrderRequest{ID: "A-3", Amount: 5000}))
	require.Equal(t, savings.Address(0, 6), order.Address)
	orderPayment := chain.Pay(savings.Script(0, 6), 4000)
	chain.Mine(orderPayment)
	sync(spvnode.Bloom)
	require.NoError(t, node.SetLabels(wallet.Label{Type: "output", Ref: orderPayment.TxID() + ":0", Spendable: new(false)}))
	ok(token.StoreOf(node).NewToken("till", token.Read))
	ok(node.DraftSpend(t.Context(), spvnode.SpendRequest{
		Payments: []spvnode.Payment{{Address: shop.Address(0, 1), Value: 5000}}, SpendOptions: spvnode.SpendOptions{FeeRate: 2},
	}))
	chain.MineBlocks(2, 0)
	sync(spvnode.Bloom)

	var sweep bytes.Buffer
	require.NoError(t, chain.Sweep(testnet.CoinOf(paid, 1)).Serialize(&sweep))
	ok(node.Broadcast(sweep.Bytes()))
	require.NoError(t, node.SetLabels(wallet.Label{Type: "tx", Ref: paid.TxID(), Label: "salary"}))
	var backup bytes.Buffer
	require.NoError(t, node.Backup(&backup))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "saved.backup"), backup.Bytes(), 0o600))
	require.NoError(t,
		os.WriteFile(filepath.Join(dir, "contents.json"), ok(json.MarshalIndent(readAll(t, node), "", "\t")), 0o600))
}
