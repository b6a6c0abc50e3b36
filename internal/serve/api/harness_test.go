package api

import (
	"context"
	"io"
	"net"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestMain(m *testing.M) {
	runtime.MemProfileRate = 32 << 10 // fine enough for liveHeap
	// LevelDB ends this goroutine a second after it is closed.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/syndtr/goleveldb/leveldb.(*DB).mpoolDrain"))
}

// A daemon is a node with its API, and a chain with a wallet for it to follow.
type daemon struct {
	t       *testing.T
	world   *world.World
	fixture *world.Node
	dir     string
	node    *spvnode.Node
	server  *Server
	client  *Client
	chain   *testnet.Chain
	wallet  *testnet.Wallet
}

// newDaemon returns one on real sockets, for tests with real programs.
func newDaemon(t *testing.T) *daemon { return newDaemonIn(t, world.Real()) }

// inVirtualTime runs a test with a daemon on an in-memory network, where the server's
// own time limits pass at once.
func inVirtualTime(t *testing.T, test func(*testing.T, *daemon)) {
	world.Run(t, func(t *testing.T, w *world.World) { test(t, newDaemonIn(t, w)) })
}

func newDaemonIn(t *testing.T, w *world.World) *daemon {
	d := &daemon{t: t, world: w, fixture: w.WalletNode(t, spvnode.Auto), chain: w.Chain, wallet: w.Wallet}
	d.node = d.fixture.Node
	d.dir = world.Must(d.fixture.Config.Dir())
	d.serve(Config{Addr: AnyPort})
	return d
}

func (d *daemon) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if host := d.fixture.Host; host != nil {
		return host.DialContext(ctx, network, address)
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}

func (d *daemon) serve(cfg Config) {
	server, err := Start(d.node, cfg)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { assert.NoError(d.t, server.Close()) })
	client, err := dialWith(d.dial, d.dir)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { client.Close() })
	d.server = server
	d.client = client
}

// stop ends the daemon as a signal would, and returns where it listened.
func (d *daemon) stop() (addr string) {
	require.NoError(d.t, d.server.Close())
	d.fixture.Shut()
	return d.addr()
}

// start opens and serves a stopped daemon's folder again.
func (d *daemon) start(addr string) {
	d.fixture.Open()
	d.node = d.fixture.Node
	d.serve(Config{Addr: addr})
}

func (d *daemon) addr() string { return strings.TrimPrefix(d.server.URL(), "http://") }

func (d *daemon) startBtcd() *testnet.Btcd {
	btcd, err := testnet.StartBtcd(d.t.Context(), testnet.BtcdOptions{})
	require.NoError(d.t, err)
	d.t.Cleanup(func() { btcd.Close() })
	require.NoError(d.t, btcd.Sync(d.t.Context(), d.chain))
	return btcd
}

func (d *daemon) startPeer(options testnet.PeerOptions) *world.Peer {
	return d.world.Peer(d.t, options)
}

// run follows the peers until the test ends, and returns once it has caught up.
func (d *daemon) run(peers ...string) {
	var servers []world.Server
	for _, addr := range peers {
		servers = append(servers, world.At(addr))
	}
	d.fixture.Follow(servers...)
	d.awaitTip()
}

// sync leaves the node at the chain's tip, and still.
func (d *daemon) sync() { d.fixture.SyncWith(d.world.HonestPeer(d.t)) }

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

// becomes reports whether a condition comes to hold. Only a failing test waits long.
func becomes(condition func() bool) bool {
	for deadline := time.Now().Add(world.Patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func waiting(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), world.Patience)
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
	request.Header.Set("Authorization", "Bearer "+d.server.cookie)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Del(headers[i])
		if headers[i+1] != "" {
			request.Header.Set(headers[i], headers[i+1])
		}
	}
	request.Host = request.Header.Get("Host")
	response, err := d.client.http.Do(request)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { response.Body.Close() })
	return answer{status: response.StatusCode, header: response.Header, body: response.Body}
}
