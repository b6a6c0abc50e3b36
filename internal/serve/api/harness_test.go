package api

import (
	"context"
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

func TestMain(m *testing.M) {
	runtime.MemProfileRate = 32 << 10 // fine enough for liveHeap
	// LevelDB ends this goroutine a second after it is closed.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/syndtr/goleveldb/leveldb.(*DB).mpoolDrain"))
}

// longWait is only ever used up by a failing test.
const longWait = time.Minute

// A daemon is a node with its API, and a chain with a wallet for it to follow.
type daemon struct {
	t      *testing.T
	dir    string
	node   *spvnode.Node
	server *Server
	client *Client
	chain  *testnet.Chain
	wallet *testnet.Wallet
}

func openNode(t *testing.T, dataDir string) (node *spvnode.Node, dir string) {
	cfg := spvnode.Config{Network: "regtest", DataDir: dataDir}
	node, err := spvnode.Open(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { node.Close() })
	dir, err = cfg.Dir()
	require.NoError(t, err)
	return node, dir
}

func newDaemon(t *testing.T, tweaks ...func(*limits)) *daemon {
	d := &daemon{t: t, chain: testnet.NewChain(testnet.ChainOptions{Seed: 1})}
	d.wallet = d.chain.NewWallet(testnet.P2WPKH)
	d.node, d.dir = openNode(t, t.TempDir())
	d.serve("127.0.0.1:0", tweaks...)
	_, err := d.client.Watch(spvnode.WatchRequest{Item: d.wallet.Descriptor()})
	require.NoError(t, err)
	return d
}

func (d *daemon) serve(addr string, tweaks ...func(*limits)) {
	limits := defaultLimits()
	for _, tweak := range tweaks {
		tweak(&limits)
	}
	server, err := serve(d.node, d.dir, addr, nil, limits, false)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { assert.NoError(d.t, server.Close()) })
	client, err := Dial(d.dir)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { client.Close() })
	d.server, d.client = server, client
}

func (d *daemon) addr() string { return strings.TrimPrefix(d.server.URL(), "http://") }

func (d *daemon) startBtcd() *testnet.Btcd {
	btcd, err := testnet.StartBtcd(d.t.Context(), testnet.BtcdOptions{})
	require.NoError(d.t, err)
	d.t.Cleanup(func() { btcd.Close() })
	require.NoError(d.t, btcd.Sync(d.t.Context(), d.chain))
	return btcd
}

func (d *daemon) startPeer(options testnet.PeerOptions) *testnet.Peer {
	peer, err := testnet.StartPeer(d.chain, options)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { peer.Close() })
	return peer
}

// run follows the peers until the test ends, and returns once it has caught up.
func (d *daemon) run(peers ...string) {
	ended := make(chan error)
	go func() { ended <- d.node.Run(d.t.Context(), spvnode.SyncOptions{Connect: peers}) }()
	d.t.Cleanup(func() { assert.NoError(d.t, <-ended) })
	d.awaitTip()
}

// sync leaves the node at the chain's tip, and still.
func (d *daemon) sync() {
	_, err := d.node.Sync(d.t.Context(), spvnode.SyncOptions{Connect: []string{d.startPeer(testnet.PeerOptions{}).Addr()}})
	require.NoError(d.t, err)
}

func (d *daemon) status() spvnode.Status {
	d.t.Helper()
	status, err := d.client.Status()
	require.NoError(d.t, err)
	return status
}

func (d *daemon) awaitTip() {
	d.t.Helper()
	tip, _ := d.chain.Tip()
	var status spvnode.Status
	reached := becomes(func() bool {
		status = d.status()
		return status.Running && status.Synced && status.Hash == tip.String()
	})
	require.True(d.t, reached, "not synced to %s: %+v", tip, status)
}

// pay mines n payments to the wallet's first address, one a block.
func (d *daemon) pay(n int) {
	for i := range n {
		d.chain.Mine(d.chain.Pay(d.wallet.Script(0, 0), 10_000+int64(i)))
	}
}

// becomes is testify's Eventually on the test's own goroutine.
func becomes(condition func() bool) bool {
	for deadline := time.Now().Add(longWait); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func waiting(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), longWait)
	t.Cleanup(cancel)
	return ctx
}

// An answer is a response whose body is closed with the test.
type answer struct {
	status int
	header http.Header
	body   io.Reader
}

func (a answer) text(t *testing.T) string {
	text, err := io.ReadAll(a.body)
	require.NoError(t, err)
	return string(text)
}

// send makes a request such as "GET /v1/status" with the token. Headers come as
// names and values, and an empty value removes one.
func (d *daemon) send(pattern, body string, headers ...string) answer {
	d.t.Helper()
	method, path, _ := strings.Cut(pattern, " ")
	request, err := http.NewRequestWithContext(waiting(d.t), method, d.server.URL()+path, strings.NewReader(body))
	require.NoError(d.t, err)
	request.Header.Set("Authorization", "Bearer "+d.server.token)
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Del(headers[i]); headers[i+1] != "" {
			request.Header.Set(headers[i], headers[i+1])
		}
	}
	request.Host = request.Header.Get("Host")
	response, err := d.client.http.Do(request)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { response.Body.Close() })
	return answer{response.StatusCode, response.Header, response.Body}
}
