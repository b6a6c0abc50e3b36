package world

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
)

// longestSync ends a sync that keeps making progress and never finishes.
const longestSync = time.Hour

// A Node is a real node on a data directory of its own. Its methods that return
// no error fail the test instead.
type Node struct {
	*spvnode.Node // nil while it is closed

	T       testing.TB
	Config  spvnode.Config      // for the next [Node.Open]
	Options spvnode.SyncOptions // for the next sync; Connect is filled in
	Host    *memnet.Host        // its machine; nil in a world on real sockets

	log        warnings
	faulty     []string // the peers that it may blame or drop
	mayDropAny bool
	faults     []spvnode.Fault // of its finished syncs
	stopRun    func()          // nil unless it is running
}

// NewNode opens a new regtest data directory that watches items.
func (w *World) NewNode(t testing.TB, mode spvnode.Mode, items ...string) *Node {
	t.Helper()
	n := &Node{T: t, Options: spvnode.SyncOptions{Mode: mode}}
	n.Config = spvnode.Config{Network: "regtest", DataDir: t.TempDir(), Log: slog.New(&n.log)}
	if w.Network != nil {
		n.Host = w.Network.NewHost()
	}
	n.SetSeed(1)
	n.Open()
	t.Cleanup(func() {
		n.Shut()
		n.expectNoUnfairBlame()
		if t.Failed() {
			t.Logf("%s node, which warned: %q", n.Options.Mode, n.Warnings(""))
		}
	})
	if len(items) > 0 {
		n.WatchItems(items...)
	}
	return n
}

// WalletNode returns a node that watches the wallet's descriptor.
func (w *World) WalletNode(t testing.TB, mode spvnode.Mode) *Node {
	t.Helper()
	return w.NewNode(t, mode, w.Wallet.Descriptor())
}

// AddressNode returns a node that watches the addresses which the wallet has given
// out so far. That saves deriving keys, which is most of what a small test costs.
func (w *World) AddressNode(t testing.TB, mode spvnode.Mode) *Node {
	t.Helper()
	return w.NewNode(t, mode, w.Addresses(0)...)
}

// SetSeed decides the node's random choices, such as its filter's tweak, from the
// next [Node.Open] on.
func (n *Node) SetSeed(seed uint64) {
	replacements := hooks.Hooks{Seed: seed}
	if n.Host != nil {
		replacements.Network = n.Host
	}
	hooks.Set(&n.Config, replacements)
}

// Open opens the data directory of a node that is closed.
func (n *Node) Open() {
	n.T.Helper()
	node, err := spvnode.Open(n.Config)
	require.NoError(n.T, err)
	n.Node = node
}

// Shut stops and closes the node, unless it is closed.
func (n *Node) Shut() {
	n.T.Helper()
	n.Stop()
	if n.Node != nil {
		require.NoError(n.T, n.Close())
		n.Node = nil
	}
}

// Restart closes the node and opens it again. It is then not running.
func (n *Node) Restart() {
	n.T.Helper()
	n.Shut()
	n.Open()
}

// WatchItems watches descriptors or addresses, without a birthday.
func (n *Node) WatchItems(items ...string) {
	n.T.Helper()
	requests := make([]spvnode.WatchRequest, len(items))
	for i, item := range items {
		requests[i].Item = item
	}
	n.MustWatch(requests...)
}

// MustWatch is Watch.
func (n *Node) MustWatch(requests ...spvnode.WatchRequest) {
	n.T.Helper()
	_, err := n.Watch(requests...)
	require.NoError(n.T, err)
}

// MustStatus is Status.
func (n *Node) MustStatus() spvnode.Status {
	n.T.Helper()
	status, err := n.Status()
	require.NoError(n.T, err)
	return status
}

// MustBroadcast is Broadcast.
func (n *Node) MustBroadcast(tx *wire.MsgTx) {
	n.T.Helper()
	var raw bytes.Buffer
	require.NoError(n.T, tx.Serialize(&raw))
	_, err := n.Broadcast(raw.Bytes())
	require.NoError(n.T, err)
}

// OptionsFor returns the node's options with servers as its named peers.
func (n *Node) OptionsFor(servers ...Server) spvnode.SyncOptions {
	options := n.Options
	options.Connect = Addrs(servers...)
	return options
}

// TrySync syncs once from servers, or by discovery if there are none.
func (n *Node) TrySync(servers ...Server) (spvnode.SyncResult, error) {
	ctx, cancel := context.WithTimeout(n.T.Context(), longestSync)
	defer cancel()
	result, err := n.Sync(ctx, n.OptionsFor(servers...))
	n.NoteFaults(result.Faults)
	if err != nil {
		return result, fmt.Errorf("%s sync: %w", n.Options.Mode, err)
	}
	return result, nil
}

// SyncWith is a [Node.TrySync] that must succeed.
func (n *Node) SyncWith(servers ...Server) spvnode.SyncResult {
	n.T.Helper()
	result, err := n.TrySync(servers...)
	require.NoError(n.T, err)
	return result
}

// Follow has the node run in the background until it is stopped or closed.
func (n *Node) Follow(servers ...Server) {
	n.T.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	node := n.Node
	options := n.OptionsFor(servers...)
	ended := make(chan error, 1)
	go func() { ended <- node.Run(ctx, options) }()
	n.stopRun = func() {
		if status, err := node.Status(); err == nil {
			n.NoteFaults(status.Faults)
		}
		cancel()
		if err := <-ended; err != nil {
			n.T.Errorf("%s run: %v", options.Mode, err)
		}
	}
	Eventually(n.T, "the node to start", func() bool { return len(ended) > 0 || n.MustStatus().Running })
	if len(ended) > 0 {
		n.Stop()
		n.T.FailNow()
	}
}

// Running reports whether [Node.Follow] is in effect.
func (n *Node) Running() bool { return n.stopRun != nil }

// Stop ends [Node.Follow].
func (n *Node) Stop() {
	if n.Running() {
		n.stopRun()
		n.stopRun = nil
	}
}

// MayBlame names the peers that the test made faulty.
func (n *Node) MayBlame(servers ...Server) { n.faulty = append(n.faulty, Addrs(servers...)...) }

// MayDropAny lets the node drop peers that it may not blame, as it will among
// strangers that are slow or behind.
func (n *Node) MayDropAny() { n.mayDropAny = true }

// NoteFaults adds the faults that a program found on the node's data directory.
func (n *Node) NoteFaults(faults []spvnode.Fault) { n.faults = append(n.faults, faults...) }

// Evidence returns what the node holds against a peer, or "".
func (n *Node) Evidence(against Server) string {
	var evidence strings.Builder
	for _, fault := range slices.Concat(n.faults, n.MustStatus().Faults) {
		if fault.Peer == against.Addr() {
			evidence.WriteString(fault.Evidence + "\n")
		}
	}
	return evidence.String()
}

func (n *Node) expectNoUnfairBlame() {
	for _, fault := range n.faults {
		if !slices.Contains(n.faulty, fault.Peer) {
			n.T.Errorf("%s: honest peer %s was blamed: %s", n.Options.Mode, fault.Peer, fault.Evidence)
		}
	}
	if n.mayDropAny {
		return
	}
	for _, line := range n.Warnings("dropped peer ") {
		if !slices.ContainsFunc(n.faulty, func(addr string) bool { return strings.Contains(line, addr+":") }) {
			n.T.Errorf("%s: an honest peer was dropped: %s", n.Options.Mode, line)
		}
	}
}

// Warnings returns the warnings so far that contain text.
func (n *Node) Warnings(text string) []string { return n.log.containing(text) }
