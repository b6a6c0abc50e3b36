// Package spending tests the commands that spend, from a watched descriptor to a
// mined transaction, with real full nodes and other people's signers.
package spending

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/cli"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/testnet"
)

// A fullNode is btcd or Bitcoin Core.
type fullNode interface {
	Addr() string
	Sync(context.Context, *testnet.Chain) error
	Mempool(context.Context) ([]*wire.MsgTx, error)
	MineMempool(context.Context, *testnet.Chain) (*wire.MsgBlock, error)
	Close() error
}

// A world is a chain, the full nodes that serve it, and a data directory.
type world struct {
	*testnet.Chain
	t     *testing.T
	dir   string
	nodes []fullNode
	shop  *testnet.Wallet // a stranger
}

func newWorld(t *testing.T) *world {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	return &world{Chain: chain, t: t, dir: t.TempDir(), shop: chain.NewWallet(testnet.P2WPKH)}
}

func (w *world) withBtcd() *world {
	node, err := testnet.StartBtcd(w.t.Context(), testnet.BtcdOptions{Args: []string{"--rejectnonstd"}})
	require.NoError(w.t, err)
	w.add(node)
	return w
}

func (w *world) addCore() *testnet.Bitcoind {
	node, err := testnet.StartBitcoind(w.t.Context(),
		testnet.BitcoindOptions{Bloom: true, Args: []string{"-whitelist=noban@127.0.0.1"}})
	if errors.Is(err, testnet.ErrNoBitcoind) {
		w.t.Skip(err)
	}
	require.NoError(w.t, err)
	w.add(node)
	return node
}

func (w *world) add(node fullNode) {
	w.t.Cleanup(func() { require.NoError(w.t, node.Close()) })
	w.nodes = append(w.nodes, node)
	w.feed()
}

func (w *world) feed() {
	for _, node := range w.nodes {
		require.NoError(w.t, node.Sync(w.t.Context(), w.Chain))
	}
}

// fund watches a new wallet, and mines these coins to it.
func (w *world) fund(name string, kind signer.Kind, values ...int64) *signer.Wallet {
	keys := signer.New(w.t, kind, 0)
	w.ok("watch", "add", "--wallet", name, keys.Descriptor())
	var outs []*wire.TxOut
	for i, value := range values {
		outs = append(outs, wire.NewTxOut(value, keys.Script(0, uint32(i))))
	}
	w.Mine(w.PayMany(outs...))
	w.feed()
	return keys
}

func (w *world) connect() string {
	var addrs []string
	for _, node := range w.nodes {
		addrs = append(addrs, node.Addr())
	}
	return "--connect=" + strings.Join(addrs, ",")
}

// sync leaves the mempool out, since Core is silent when nothing in it matches.
func (w *world) sync() { w.ok("sync", w.connect(), "--mempool=off") }

// daemon serves the data directory until the test ends.
func (w *world) daemon() {
	config := spvnode.Config{Network: "regtest", DataDir: w.dir}
	node, err := spvnode.Open(config)
	require.NoError(w.t, err)
	server, err := api.Start(node, api.Config{Addr: api.AnyPort})
	require.NoError(w.t, err)
	ended := make(chan error, 1)
	go func() {
		ended <- node.Run(w.t.Context(), spvnode.SyncOptions{Connect: []string{w.nodes[0].Addr()}, Mempool: spvnode.NoMempool})
	}()
	w.t.Cleanup(func() { require.NoError(w.t, errors.Join(<-ended, server.Close(), node.Close())) })
}

type result struct {
	code           int
	stdout, stderr string
}

// asCommand makes the test binary act as spvnode. Each command gets a process of
// its own, since the flag library keeps state in globals.
const asCommand = "SPENDING_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	}
	m.Run()
}

func (w *world) run(args ...string) result {
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(os.Args[0], append([]string{"--network=regtest", "--datadir=" + w.dir}, args...)...)
	cmd.Env = append(os.Environ(), asCommand+"=1", "GORACE=atexit_sleep_ms=0")
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		return result{code: -1, stderr: err.Error()}
	}
	return result{code: cmd.ProcessState.ExitCode(), stdout: stdout.String(), stderr: stderr.String()}
}

func (w *world) ok(args ...string) result {
	w.t.Helper()
	r := w.run(args...)
	require.Zero(w.t, r.code, "%.300v: %s", args, r.stderr)
	return r
}

func (w *world) fails(code int, want string, args ...string) {
	w.t.Helper()
	r := w.run(args...)
	require.Regexp(w.t, want, r.stderr)
	require.Equal(w.t, code, r.code, r.stderr)
	require.Empty(w.t, r.stdout)
}

func ask[T any](w *world, args ...string) (value T) {
	w.t.Helper()
	require.NoError(w.t, json.Unmarshal([]byte(w.ok(append(args, "--json")...).stdout), &value))
	return value
}

func (w *world) draft(args ...string) spvnode.PSBT {
	w.t.Helper()
	return ask[spvnode.PSBT](w, args...)
}

func (w *world) file(content string) string {
	path := filepath.Join(w.t.TempDir(), "signed.psbt")
	require.NoError(w.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// A sign is a signer's program.
type sign func(keys *signer.Wallet, psbt []byte, cosigner int) string

func inProcess(keys *signer.Wallet, psbt []byte, cosigner int) string {
	return string(keys.Sign(psbt, cosigner))
}

// signed has each cosigner sign a copy of its own, and returns the files.
func (w *world) signed(draft spvnode.PSBT, keys *signer.Wallet, with sign) (files []string) {
	for _, cosigner := range keys.Kind.Quorum() {
		files = append(files, w.file(with(keys, draft.PSBT, cosigner)))
	}
	return files
}

// send broadcasts signed files to each node in turn, since the command ends when one
// peer has the transaction. It returns that as the nodes hold it.
func (w *world) send(files ...string) *wire.MsgTx {
	w.t.Helper()
	var tx *wire.MsgTx
	for _, node := range w.nodes {
		tx = w.held(node, w.run(append([]string{"broadcast", "--connect", node.Addr(), "--timeout=2m"}, files...)...))
	}
	return tx
}

// broadcast is for a world with one node.
func (w *world) broadcast(files []string) result {
	return w.run(append([]string{"broadcast", w.connect(), "--timeout=2m"}, files...)...)
}

// held returns from a node's mempool the transaction that a broadcast printed.
func (w *world) held(node fullNode, broadcast result) *wire.MsgTx {
	w.t.Helper()
	require.Zero(w.t, broadcast.code, broadcast.stderr)
	mempool, err := node.Mempool(w.t.Context())
	require.NoError(w.t, err)
	i := slices.IndexFunc(mempool, func(tx *wire.MsgTx) bool { return tx.TxID() == strings.TrimSpace(broadcast.stdout) })
	require.GreaterOrEqual(w.t, i, 0, "%s did not take it: %s", node.Addr(), broadcast.stderr)
	return mempool[i]
}

// withEachNode runs a test with btcd and a signer of our own, and with Bitcoin Core as
// both peer and signer.
func withEachNode(t *testing.T, test func(*world, sign)) {
	t.Parallel()
	t.Run("btcd", func(t *testing.T) {
		t.Parallel()
		test(newWorld(t).withBtcd(), inProcess)
	})
	t.Run("Core", func(t *testing.T) {
		t.Parallel()
		w := newWorld(t)
		test(w, byCore(w.addCore()))
	})
}

func byCore(core *testnet.Bitcoind) sign {
	return func(keys *signer.Wallet, psbt []byte, cosigner int) string { return keys.Core(core, psbt, cosigner) }
}

func (w *world) minePool() {
	_, err := w.nodes[0].MineMempool(w.t.Context(), w.Chain)
	require.NoError(w.t, err)
	w.feed()
	w.sync()
}

func vsize(tx *wire.MsgTx) float64 {
	return float64((3*tx.SerializeSizeStripped() + tx.SerializeSize() + 3) / 4)
}

func (w *world) requireRate(asked float64, draft spvnode.PSBT, tx *wire.MsgTx) {
	w.t.Helper()
	rate := float64(*draft.Fee) / vsize(tx)
	w.t.Logf("asked %v sat/vB, and signed %.2f%% more", asked, 100*(rate/asked-1))
	require.GreaterOrEqual(w.t, rate, asked)
	require.LessOrEqual(w.t, rate, 1.02*asked)
}

// requireExact compares a wallet's balance, coins and confirmed history with the chain's.
func (w *world) requireExact(name string, keys *signer.Wallet) testnet.Truth {
	w.t.Helper()
	var scripts [][]byte
	for i := range uint32(6) {
		scripts = append(scripts, keys.Script(0, i), keys.Script(1, i))
	}
	truth := w.Truth(scripts...)
	balance := ask[spvnode.Balance](w, "balance", "--wallet", name)
	got := []string{fmt.Sprint(balance.Synced, balance.Confirmed, balance.Unconfirmed)}
	want := []string{fmt.Sprint(true, truth.Balance, 0)}
	for _, c := range ask[[]spvnode.UTXO](w, "utxos", "--wallet", name) {
		got = append(got, fmt.Sprintf("%s:%d %d", c.TxID, c.Vout, c.Value))
	}
	for _, c := range truth.Coins {
		want = append(want, fmt.Sprintf("%s %d", c.OutPoint, c.Value))
	}
	for _, e := range ask[[]spvnode.Transaction](w, "history", "--wallet", name) {
		if e.Height != nil {
			got = append(got, fmt.Sprint(e.TxID, " ", e.Net, *e.Height))
		}
	}
	for _, e := range truth.History {
		want = append(want, fmt.Sprint(e.TxID.String(), " ", e.Net, e.Height))
	}
	require.Equal(w.t, want, got)
	return truth
}
