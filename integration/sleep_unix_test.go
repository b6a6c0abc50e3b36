//go:build unix

package integration

import (
	"encoding/json"
	"net"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// A stopped process sees what one does on a machine that sleeps.
func TestSyncSoonAfterWakingWaitsForALivePeer(t *testing.T) {
	t.Parallel()
	if !long {
		t.Skip("stops a process for 25 seconds: set SPVNODE_LONG=1")
	}
	w := world.Real()
	w.Mined(w.Payment(0))
	server := w.Btcd(t)
	link := startRouter(t, server)
	node := w.WalletNode(t, spvnode.Auto)
	balance := func() (b spvnode.Balance) {
		t.Helper()
		p := program(node, "balance", "--json")
		if err := p.Run(); err != nil {
			t.Fatalf("%v: %s", err, &p.stderr)
		}
		require.NoError(t, json.Unmarshal(p.stdout.Bytes(), &b))
		return b
	}

	daemon := program(node, "run", "--json", "--http", "127.0.0.1:0", "--connect", link.Addr())
	daemon.Stdout = nil
	daemon.Cancel = nil // with the daemon gone, the last sync would count
	announcement := world.Must(daemon.StdoutPipe())
	require.NoError(t, daemon.Start())
	t.Cleanup(func() {
		_ = daemon.Process.Kill() // it may have failed
		_ = daemon.Wait()
	})
	require.NoError(t, json.NewDecoder(announcement).Decode(new(struct{})))
	world.Eventually(t, "the daemon to sync", func() bool { return balance().Synced })

	require.NoError(t, daemon.Process.Signal(syscall.SIGSTOP))
	link.forget()
	w.Mined(w.Payment(1))
	server.CatchUp(t)
	time.Sleep(25 * time.Second) // over the 20 that the node takes for sleep
	require.NoError(t, daemon.Process.Signal(syscall.SIGCONT))

	want := w.WalletTruth().Balance
	if b := balance(); b.Synced && b.Confirmed != want {
		t.Errorf("on waking: %+v, want %d", b, want)
	}
	sync := syncProgram(node, link)
	if err := sync.Run(); err != nil {
		t.Fatalf("%v: %s", err, &sync.stderr)
	}
	if b := balance(); !b.Synced || b.Confirmed != want {
		t.Errorf("after sync: %+v, want %d", b, want)
	}
}

// A router is a way to a server that can forget its connections, as one does
// while a machine sleeps. They stay open, and the client hears no more on them.
type router struct {
	world.Server
	forgotten atomic.Int32
}

func startRouter(t *testing.T, target world.Server) *router {
	r := new(router)
	r.Server = world.At(nettest.Serve(t, func(client net.Conn) {
		if conn, err := net.Dial("tcp", target.Addr()); err == nil {
			nettest.Splice(client, routedConn{Conn: conn, router: r, opened: r.forgotten.Load()})
		}
	}))
	return r
}

func (r *router) forget() { r.forgotten.Add(1) }

type routedConn struct {
	net.Conn
	router *router
	opened int32
}

func (c routedConn) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if err != nil || c.router.forgotten.Load() == c.opened {
			return n, err
		}
	}
}
