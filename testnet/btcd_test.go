package testnet

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

const orphanEnv = "TESTNET_START_BTCD_AND_WAIT"

func TestMain(m *testing.M) {
	if os.Getenv(orphanEnv) != "" {
		node := must(StartBtcd(context.Background(), BtcdOptions{}))
		fmt.Println(node.Addr())
		_, _ = os.Stdin.Read(make([]byte, 1))
		return
	}
	goleak.VerifyTestMain(m)
}

func startBtcd(t testing.TB, options BtcdOptions) *Btcd {
	t.Helper()
	node, err := StartBtcd(t.Context(), options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, node.Close()) })
	return node
}

// requireInStep syncs btcd and checks that it agrees on the tip and the mempool.
func requireInStep(t *testing.T, node *Btcd, chain *Chain) {
	t.Helper()
	require.NoError(t, node.Sync(t.Context(), chain))
	hash, height, err := node.Tip(t.Context())
	require.NoError(t, err)
	wantHash, wantHeight := chain.Tip()
	require.Equal(t, wantHeight, height)
	require.Equal(t, wantHash, hash)
	pool, err := node.Mempool(t.Context())
	require.NoError(t, err)
	require.ElementsMatch(t, txids(chain.Mempool()), txids(pool))
}

func txids(txs []*wire.MsgTx) (ids []string) {
	for _, tx := range txs {
		ids = append(ids, tx.TxID())
	}
	return ids
}

func TestBtcdAcceptsEveryKindOfSpend(t *testing.T) {
	t.Parallel()
	chain := NewChain(ChainOptions{})
	node := startBtcd(t, BtcdOptions{})
	for _, kind := range Kinds() {
		w := chain.NewWallet(kind)
		payment := chain.PayMany(wire.NewTxOut(3e8, w.Script(0, 0)), wire.NewTxOut(1e6, w.Script(0, 1)))
		spend := chain.Spend([]Coin{CoinOf(payment, 0), CoinOf(payment, 1)}, wire.NewTxOut(1e8, w.Script(1, 0)))
		chain.MineAmong(5, payment, spend)

		hop := chain.Spend([]Coin{CoinOf(spend, 0)}, wire.NewTxOut(5e7, w.Script(1, 1)))
		require.NoError(t, chain.Broadcast(hop, chain.Sweep(CoinOf(hop, 0))))
		requireInStep(t, node, chain)
		require.Len(t, chain.Truth(w.Scripts()...).Pending, 2, kind)

		rival := chain.DoubleSpend(hop, wire.NewTxOut(4e7, w.Script(1, 2)))
		require.NoError(t, chain.Broadcast(rival,
			chain.Spend([]Coin{CoinOf(rival, 0)}, wire.NewTxOut(3e7, w.Script(1, 3)))))
		block, err := node.MineMempool(t.Context(), chain)
		require.NoError(t, err)
		require.Len(t, block.Transactions, 3, kind)
		requireInStep(t, node, chain)
		require.EqualValues(t, 3e7, chain.Truth(w.Scripts()...).Balance, kind)
	}
}

func TestTwoBtcdsFollowADeepReorg(t *testing.T) {
	t.Parallel()
	chain := NewChain(ChainOptions{Seed: 2})
	early := startBtcd(t, BtcdOptions{})
	late := startBtcd(t, BtcdOptions{NoCFilters: true})
	w := chain.NewWallet(P2TR)
	chain.MineBlocks(2, 600) // more than there are lanes
	kept := chain.Pay(w.Script(0, 0), 1e5)
	undone := chain.Pay(w.Script(0, 1), 2e5)
	lost := chain.Pay(w.Script(0, 2), 4e5)
	reward := chain.MineTo(w.Script(0, 3), kept, undone, lost).Transactions[0]
	chain.MineBlocks(99, 1)
	chain.Mine(chain.Sweep(CoinOf(reward, 0)))
	chain.MineBlocks(49, 0)
	requireInStep(t, early, chain)

	chain.Reorg(150, kept, chain.DoubleSpend(lost))
	truth := chain.Truth(w.Scripts()...)
	require.EqualValues(t, 1e5, truth.Balance)
	require.Equal(t, []Entry{{TxID: undone.TxHash(), Net: 2e5}}, truth.Pending)

	chain.MineMempool()
	chain.MineBlocks(2, 600)
	for _, node := range []*Btcd{early, late} {
		require.NoError(t, node.Sync(t.Context(), chain))
		hash, _, err := node.Tip(t.Context())
		require.NoError(t, err)
		require.Equal(t, chain.Truth().Tip, hash)
	}
	require.EqualValues(t, 3e5, chain.Truth(w.Scripts()...).Balance)
}

func TestSyncReportsWhatBtcdRefuses(t *testing.T) {
	t.Parallel()
	for name, before := range map[string]int{"streamed": 2 * fewBlocks, "submitted": 0} {
		chain := NewChain(ChainOptions{})
		node := startBtcd(t, BtcdOptions{})
		w := chain.NewWallet(P2WPKH)
		payment := chain.Pay(w.Script(0, 0), 1e5)
		chain.Mine(payment)
		requireInStep(t, node, chain)

		forged := chain.Sweep(CoinOf(payment, 0))
		forged.TxOut[0].Value--
		require.NoError(t, chain.Broadcast(forged))
		require.ErrorContains(t, node.Sync(t.Context(), chain), "TX rejected", name)
		chain.MineBlocks(before, 0)
		chain.MineMempool()
		require.ErrorContains(t, node.Sync(t.Context(), chain), "failed to validate input", name)
	}
}

func TestBtcdOptionsSetItsServices(t *testing.T) {
	t.Parallel()
	const asked = wire.SFNodeBloom | wire.SFNodeCF | wire.SFNodeP2PV2
	plain := startBtcd(t, BtcdOptions{})
	require.Equal(t, wire.SFNodeBloom|wire.SFNodeCF, dial(t, plain.Addr(), wire.TestNet).version.Services&asked)
	other := startBtcd(t, BtcdOptions{NoBloom: true, NoCFilters: true, V2Transport: true})
	require.EqualValues(t, wire.SFNodeP2PV2, dial(t, other.Addr(), wire.TestNet).version.Services&asked)

	_, err := StartBtcd(t.Context(), BtcdOptions{Args: []string{"--nonsense"}})
	require.ErrorContains(t, err, "nonsense")
}

func TestCloseLeavesNothing(t *testing.T) {
	t.Parallel()
	node := startBtcd(t, BtcdOptions{})
	require.NoError(t, node.Close())
	require.NoDirExists(t, node.dir)
	require.ErrorIs(t, node.process.Kill(), os.ErrProcessDone)
}

func TestBtcdDiesWithItsParent(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux ties a child to its parent")
	}
	t.Parallel()
	parent := exec.Command(os.Args[0])
	parent.Env = append(os.Environ(), orphanEnv+"=1", "TMPDIR="+t.TempDir())
	defer must(parent.StdinPipe()).Close()
	out := bufio.NewReader(must(parent.StdoutPipe()))
	require.NoError(t, parent.Start())
	addr, err := out.ReadString('\n')
	require.NoError(t, err)
	client := dial(t, strings.TrimSpace(addr), wire.TestNet)
	client.exchange()

	require.NoError(t, parent.Process.Kill())
	require.Error(t, parent.Wait())
	client.requireHangUp()
}

func TestBtcdVersionIsTheOneInGoMod(t *testing.T) {
	version, err := runGo(t.Context(), ".", nil, "list", "-m", "-f", "{{.Version}}", btcdModule)
	require.NoError(t, err)
	require.Equal(t, btcdVersion, version)
}

func TestFindingBtcdOutsideTheModule(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("sets the cache folder as on Linux")
	}
	require.Empty(t, btcdFromModule(t.Context(), t.TempDir()))
	bin := t.TempDir()
	cache := t.TempDir()
	t.Setenv("PATH", bin)
	t.Setenv("XDG_CACHE_HOME", cache)
	_, err := btcdOutsideModule(t.Context())
	require.ErrorContains(t, err, "go install "+btcdRelease)

	fakeGo := filepath.Join(bin, "go")
	script := "#!/bin/sh\n[ \"$*\" = 'install " + btcdRelease + "' ] && : >\"$GOBIN/btcd\"\n"
	require.NoError(t, os.WriteFile(fakeGo, []byte(script), 0o755))
	cached := filepath.Join(cache, "spvnode", "btcd-"+btcdVersion, "btcd")
	require.Equal(t, cached, must(btcdOutsideModule(t.Context())))
	require.NoError(t, os.Rename(fakeGo, filepath.Join(bin, "unused")))
	require.Equal(t, cached, must(btcdOutsideModule(t.Context())), "built once")

	require.NoError(t, os.Rename(filepath.Join(bin, "unused"), filepath.Join(bin, "btcd")))
	require.Equal(t, filepath.Join(bin, "btcd"), must(btcdOutsideModule(t.Context())))
}

// client is a bare Bitcoin client.
type client struct {
	*link
	t       testing.TB
	version *wire.MsgVersion
}

func dial(t testing.TB, addr string, network wire.BitcoinNet) *client {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	c := &client{link: newLink(conn, network), t: t}
	version := wire.NewMsgVersion(&wire.NetAddress{}, &wire.NetAddress{}, 1, 0)
	version.DisableRelayTx = true
	version.Services = wire.SFNodeWitness
	require.NoError(t, c.send(version))
	c.version = c.next().(*wire.MsgVersion)
	require.NoError(t, c.await(wire.CmdVerAck, refused))
	require.NoError(t, c.send(wire.NewMsgVerAck()))
	return c
}

func (c *client) next() wire.Message {
	c.t.Helper()
	msg, err := c.read()
	require.NoError(c.t, err)
	return msg
}

// exchange sends messages and a ping, and returns what arrives before the pong.
func (c *client) exchange(msgs ...wire.Message) (replies []wire.Message) {
	c.t.Helper()
	require.NoError(c.t, c.send(append(slices.Clip(msgs), wire.NewMsgPing(0))...))
	for msg := c.next(); msg.Command() != wire.CmdPong; msg = c.next() {
		replies = append(replies, msg)
	}
	return replies
}

func (c *client) requireHangUp() {
	c.t.Helper()
	err := c.await("", func(*wire.MsgReject) error { return nil })
	require.NotErrorIs(c.t, err, os.ErrDeadlineExceeded)
}

func BenchmarkLoad(b *testing.B) {
	for name, shape := range map[string]Shape{
		"busy": Busy(), "long": Long(), "demo": {Blocks: 200, Txs: 500, Payments: 60, Sweeps: 20},
	} {
		b.Run(name, func(b *testing.B) {
			var building time.Duration
			for b.Loop() {
				began := time.Now()
				chain, _ := shape.Build()
				building = time.Since(began)
				require.NoError(b, startBtcd(b, BtcdOptions{}).Sync(b.Context(), chain))
			}
			b.ReportMetric(building.Seconds(), "s-to-build")
		})
	}
}
