package main

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// A scene is a script's world, with the transactions and servers that it has named.
// The wallet is in $DESC, $RECEIVE, $CHANGE, $TPUB and $ADDR0 to $ADDR3.
type scene struct {
	*world.World
	t     testing.TB
	txs   map[string]*wire.MsgTx
	btcds []*world.FullNode
	proxy *testnet.Proxy
	dns   *nettest.DNS
	socks *nettest.SOCKS
}

type sceneKey struct{}

func newScene(env *testscript.Env) {
	w := &scene{t: env.T().(testing.TB), txs: map[string]*wire.MsgTx{}}
	w.useWorld(world.Real(), env.Setenv)
	env.Values[sceneKey{}] = w
}

func (w *scene) useWorld(next *world.World, setenv func(name, value string)) {
	w.World = next
	setenv("DESC", w.Wallet.Descriptor())
	setenv("RECEIVE", w.Wallet.BranchDescriptor(0))
	setenv("CHANGE", w.Wallet.BranchDescriptor(1))
	setenv("TPUB", w.Wallet.ExtendedKey())
	for i := range uint32(4) {
		setenv(fmt.Sprint("ADDR", i), w.Wallet.Address(0, i))
	}
}

func sceneCommands() map[string]func(*testscript.TestScript, bool, []string) {
	commands := map[string]func(*testscript.TestScript, bool, []string){}
	for name, run := range map[string]func(*scene, *testscript.TestScript, []string){
		"oldchain": (*scene).oldChain,
		"pay":      (*scene).pay,
		"sweep":    (*scene).sweep,
		"rival":    (*scene).rival,
		"mine":     (*scene).mine,
		"blocks":   (*scene).blocks,
		"relay":    (*scene).relay,
		"reorg":    (*scene).reorg,
		"minepool": (*scene).minePool,
		"btcd":     (*scene).startBtcd,
		"peer":     (*scene).startPeer,
		"deadport": (*scene).deadPort,
		"counter":  (*scene).startCounter,
		"dns":      (*scene).startDNS,
		"socks":    (*scene).startSOCKS,
		"truth":    (*scene).truth,
		"counted":  (*scene).counted,
		"asked":    (*scene).asked,
		"proofof":  (*scene).proofOf,
		"expand":   (*scene).expand,
		"unhex":    (*scene).unhex,
	} {
		commands[name] = func(ts *testscript.TestScript, _ bool, args []string) {
			run(ts.Value(sceneKey{}).(*scene), ts, args)
		}
	}
	return commands
}

// oldchain starts again with a chain whose tip is three days old.
func (w *scene) oldChain(ts *testscript.TestScript, _ []string) {
	w.useWorld(w.NewChain(testnet.ChainOptions{Seed: 1, Now: time.Now().Add(-72 * time.Hour)}), ts.Setenv)
}

// pay NAME INDEX SATOSHIS builds a payment to the wallet. Like the two commands
// below, it sets $NAME to the txid and $NAME_HEX to the transaction.
func (w *scene) pay(ts *testscript.TestScript, args []string) {
	w.name(ts, args[0], w.Pay(w.Wallet.Script(0, uint32(number(ts, args[1]))), int64(number(ts, args[2]))))
}

// sweep NAME PAYMENT builds a spend without change.
func (w *scene) sweep(ts *testscript.TestScript, args []string) {
	w.name(ts, args[0], w.Sweep(testnet.CoinOf(w.txs[args[1]], 0)))
}

// rival NAME TX builds a double spend.
func (w *scene) rival(ts *testscript.TestScript, args []string) {
	w.name(ts, args[0], w.DoubleSpend(w.txs[args[1]]))
}

func (w *scene) name(ts *testscript.TestScript, name string, tx *wire.MsgTx) {
	var raw bytes.Buffer
	ts.Check(tx.Serialize(&raw))
	w.txs[name] = tx
	ts.Setenv(name, tx.TxID())
	ts.Setenv(name+"_HEX", hex.EncodeToString(raw.Bytes()))
}

func (w *scene) named(names []string) (txs []*wire.MsgTx) {
	for _, name := range names {
		txs = append(txs, w.txs[name])
	}
	return txs
}

// mine TX... mines one block, with 20 strangers' transactions too.
func (w *scene) mine(ts *testscript.TestScript, args []string) {
	w.MineAmong(20, w.named(args)...)
	w.feed(ts)
}

// blocks N TXS mines blocks of strangers' transactions.
func (w *scene) blocks(ts *testscript.TestScript, args []string) {
	w.MineBlocks(number(ts, args[0]), number(ts, args[1]))
	w.feed(ts)
}

// relay TX... puts transactions in the mempool.
func (w *scene) relay(ts *testscript.TestScript, args []string) {
	ts.Check(w.Broadcast(w.named(args)...))
	w.feed(ts)
}

// reorg DEPTH TX...
func (w *scene) reorg(ts *testscript.TestScript, args []string) {
	w.Reorg(number(ts, args[0]), w.named(args[1:])...)
	w.feed(ts)
}

// minepool mines what clients have sent to the first btcd.
func (w *scene) minePool(ts *testscript.TestScript, _ []string) {
	_, err := w.btcds[0].MineMempool(w.t.Context(), w.Chain)
	ts.Check(err)
}

func (w *scene) feed(ts *testscript.TestScript) {
	for _, btcd := range w.btcds {
		ts.Check(btcd.Sync(w.t.Context(), w.Chain))
	}
}

// btcd NAME [OPTIONS] starts a real btcd, with testnet.BtcdOptions as JSON. Like
// each server below, it sets $NAME to its address and $NAME_PORT to the port.
func (w *scene) startBtcd(ts *testscript.TestScript, args []string) {
	btcd, err := w.LaunchBtcd(decode[testnet.BtcdOptions](ts, optionsIn(args)))
	ts.Check(err)
	ts.Defer(func() { _ = btcd.Close() })
	w.btcds = append(w.btcds, btcd)
	setAddress(ts, args[0], btcd.Addr())
}

// peer NAME [OPTIONS] starts a scripted peer, with testnet.PeerOptions as JSON.
func (w *scene) startPeer(ts *testscript.TestScript, args []string) {
	peer, err := testnet.StartPeer(w.Chain, decode[testnet.PeerOptions](ts, optionsIn(args)))
	ts.Check(err)
	ts.Defer(func() { _ = peer.Close() })
	setAddress(ts, args[0], peer.Addr())
}

// optionsIn returns the JSON that may follow a server's name.
func optionsIn(args []string) string {
	if len(args) < 2 {
		return "{}"
	}
	return args[1]
}

// deadport NAME is a server that hangs up at once.
func (w *scene) deadPort(ts *testscript.TestScript, args []string) {
	setAddress(ts, args[0], nettest.Serve(w.t, func(net.Conn) {}))
}

// counter NAME TARGET starts a proxy that counts bytes.
func (w *scene) startCounter(ts *testscript.TestScript, args []string) {
	proxy, err := testnet.StartProxy(args[1], 0)
	ts.Check(err)
	ts.Defer(func() { _ = proxy.Close() })
	w.proxy = proxy
	setAddress(ts, args[0], proxy.Addr())
}

// dns NAME starts a server on which seed1.test and seed2.test are loopback.
func (w *scene) startDNS(ts *testscript.TestScript, args []string) {
	w.dns = nettest.StartDNS(w.t, map[string][]string{"seed1.test": {"127.0.0.1"}, "seed2.test": {"127.0.0.1"}})
	setAddress(ts, args[0], w.dns.Addr)
}

// socks NAME PEER PEER starts a proxy through which those two names lead to the peers.
func (w *scene) startSOCKS(ts *testscript.TestScript, args []string) {
	w.socks = nettest.StartSOCKS(w.t,
		nettest.SOCKSConfig{Hosts: map[string]string{"seed1.test": args[1], "seed2.test": args[2]}})
	setAddress(ts, args[0], w.socks.Addr)
}

func setAddress(ts *testscript.TestScript, name, addr string) {
	_, port, err := net.SplitHostPort(addr)
	ts.Check(err)
	ts.Setenv(name, addr)
	ts.Setenv(name+"_PORT", port)
}

// asked prints what the DNS server and the SOCKS proxy have been asked for.
func (w *scene) asked(ts *testscript.TestScript, _ []string) {
	for _, name := range w.dns.Queries() {
		fmt.Fprintln(ts.Stdout(), "dns", name)
	}
	for _, target := range w.socks.Targets() {
		fmt.Fprintln(ts.Stdout(), "socks", target)
	}
	fmt.Fprintln(ts.Stdout(), "end")
}

// truth [FLAG...] checks the balance, the coins and the confirmed history against the chain's.
func (w *scene) truth(ts *testscript.TestScript, flags []string) {
	read := func(command string) string {
		ts.Check(ts.Exec("spvnode", append([]string{command, "--json"}, flags...)...))
		return ts.ReadFile("stdout")
	}
	truth := w.WalletTruth()
	balance := decode[spvnode.Balance](ts, read("balance"))
	got := []string{fmt.Sprint("balance ", balance.Height, balance.Synced, balance.Confirmed)}
	want := []string{fmt.Sprint("balance ", truth.Height, true, truth.Balance)}
	for _, coin := range decode[[]spvnode.UTXO](ts, read("utxos")) {
		if coin.Height != nil {
			got = append(got, fmt.Sprintf("coin %s:%d %d %d", coin.TxID, coin.Vout, coin.Value, *coin.Height))
		}
	}
	for _, coin := range truth.Coins {
		want = append(want, fmt.Sprintf("coin %s %d %d", coin.OutPoint, coin.Value, coin.Height))
	}
	for _, tx := range decode[[]spvnode.Transaction](ts, read("history")) {
		if tx.Height != nil {
			got = append(got, fmt.Sprintf("tx %s %d %d", tx.TxID, tx.Net, *tx.Height))
		}
	}
	for _, tx := range truth.History {
		want = append(want, fmt.Sprintf("tx %s %d %d", tx.TxID, tx.Net, tx.Height))
	}
	if len(truth.History) == 0 || !slices.Equal(got, want) {
		ts.Fatalf("the ledger is\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// counted checks the bytes in bandwidth's JSON against the counting proxy's, to 1%.
func (w *scene) counted(ts *testscript.TestScript, _ []string) {
	var sent, received float64
	for _, run := range decode[struct{ Runs []spvnode.Traffic }](ts, ts.ReadFile("stdout")).Runs {
		sent = sent + float64(run.BytesSent)
		received = received + float64(run.BytesReceived)
	}
	proxySent, proxyReceived := w.proxy.Bytes()
	if !(math.Abs(sent/float64(proxySent)-1) <= 0.01 && math.Abs(received/float64(proxyReceived)-1) <= 0.01) {
		ts.Fatalf("sent %v and received %v; the proxy counted %d and %d", sent, received, proxySent, proxyReceived)
	}
}

// proofof TX HEIGHT sets $PROOF to what btcutil builds for that transaction alone,
// and $FORGED to the same with a bit of a hash changed.
func (w *scene) proofOf(ts *testscript.TestScript, args []string) {
	filter := bloom.NewFilter(10, 0, 1e-9, wire.BloomUpdateNone)
	filter.AddHash(new(w.txs[args[0]].TxHash()))
	proof, _ := bloom.NewMerkleBlock(btcutil.NewBlock(w.Block(int32(number(ts, args[1])))), filter)
	var raw bytes.Buffer
	ts.Check(proof.BtcEncode(&raw, wire.ProtocolVersion, wire.BaseEncoding))
	ts.Setenv("PROOF", hex.EncodeToString(raw.Bytes()))
	raw.Bytes()[100] ^= 1
	ts.Setenv("FORGED", hex.EncodeToString(raw.Bytes()))
}

// expand FILE... fills in the variables in files.
func (w *scene) expand(ts *testscript.TestScript, names []string) {
	for _, name := range names {
		ts.Check(os.WriteFile(ts.MkAbs(name), []byte(os.Expand(ts.ReadFile(name), ts.Getenv)), 0o600))
	}
}

// unhex HEX FILE writes bytes.
func (w *scene) unhex(ts *testscript.TestScript, args []string) {
	raw, err := hex.DecodeString(args[0])
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), raw, 0o600))
}
