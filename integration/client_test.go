package integration

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

var modes = []spvnode.Mode{spvnode.Bloom, spvnode.Compact, spvnode.Full}

// A client is a node on a data directory of its own.
type client struct {
	*spvnode.Node
	t       *testing.T
	network string
	dir     string
	options spvnode.SyncOptions
	log     warnings

	faulty  []string        // the peers that it may blame or drop
	faults  []spvnode.Fault // of its finished sessions
	stopRun func()          // nil unless it is running
}

// warnings collects what a node tells its user.
type warnings struct {
	mu    sync.Mutex
	lines []string
}

func (*warnings) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }
func (w *warnings) WithAttrs([]slog.Attr) slog.Handler             { return w }
func (w *warnings) WithGroup(string) slog.Handler                  { return w }

func (w *warnings) Handle(_ context.Context, record slog.Record) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lines = append(w.lines, record.Message)
	return nil
}

func (w *warnings) with(text string) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.lines), func(line string) bool { return !strings.Contains(line, text) })
}

// newClient opens a new data directory that watches items.
func newClient(t *testing.T, mode spvnode.Mode, items ...string) *client {
	t.Helper()
	c := &client{t: t, network: "regtest", dir: t.TempDir(), options: spvnode.SyncOptions{Mode: mode}}
	c.open()
	t.Cleanup(func() {
		c.close()
		c.expectNoUnfairBlame()
		if t.Failed() {
			t.Logf("%s node, which warned: %q", c.options.Mode, c.log.with(""))
		}
	})
	if len(items) > 0 {
		c.watch(items...)
	}
	return c
}

func (w world) client(t *testing.T, mode spvnode.Mode) *client {
	t.Helper()
	return newClient(t, mode, w.wallet.Descriptor())
}

// listClient watches the wallet's addresses and not its descriptor. Deriving
// keys is most of what a test costs, and some have nothing to do with it.
func (w world) listClient(t *testing.T, mode spvnode.Mode) *client {
	t.Helper()
	return newClient(t, mode, w.addressList(0)...)
}

func (c *client) open() {
	c.t.Helper()
	node, err := spvnode.Open(spvnode.Config{Network: c.network, DataDir: c.dir, Log: slog.New(&c.log)})
	check(c.t, err)
	c.Node = node
}

func (c *client) close() {
	c.t.Helper()
	c.stop()
	if c.Node != nil {
		check(c.t, c.Close())
		c.Node = nil
	}
}

func (c *client) restart() {
	c.t.Helper()
	c.close()
	c.open()
}

func (c *client) watch(items ...string) {
	c.t.Helper()
	requests := make([]spvnode.WatchRequest, len(items))
	for i, item := range items {
		requests[i].Item = item
	}
	c.request(requests...)
}

func (c *client) request(requests ...spvnode.WatchRequest) {
	c.t.Helper()
	_, err := c.Watch(requests...)
	check(c.t, err)
}

func (c *client) status() spvnode.Status { return must(c.Status()) }

func (c *client) connecting(servers []server) spvnode.SyncOptions {
	options := c.options
	options.Connect = addrs(servers)
	return options
}

func (c *client) trySync(servers ...server) (spvnode.SyncResult, error) {
	ctx, cancel := context.WithTimeout(c.t.Context(), sized(patience, 10*patience))
	defer cancel()
	result, err := c.Sync(ctx, c.connecting(servers))
	c.faults = append(c.faults, result.Faults...)
	if err != nil {
		err = fmt.Errorf("%s sync: %w", c.options.Mode, err)
	}
	return result, err
}

func (c *client) sync(servers ...server) spvnode.SyncResult {
	c.t.Helper()
	result, err := c.trySync(servers...)
	check(c.t, err)
	return result
}

// run has the node follow servers until it is stopped or closed.
func (c *client) run(servers ...server) {
	c.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	node, options, ended := c.Node, c.connecting(servers), make(chan error, 1)
	go func() { ended <- node.Run(ctx, options) }()
	c.stopRun = func() {
		if status, err := node.Status(); err == nil {
			c.faults = append(c.faults, status.Faults...)
		}
		cancel()
		if err := <-ended; err != nil {
			c.t.Errorf("%s run: %v", options.Mode, err)
		}
	}
	eventually(c.t, "the node to start", func() bool { return c.status().Running })
}

func (c *client) stop() {
	if c.stopRun != nil {
		c.stopRun()
		c.stopRun = nil
	}
}

// mayBlame names the peers that the test made faulty.
func (c *client) mayBlame(servers ...server) { c.faulty = append(c.faulty, addrs(servers)...) }

func (c *client) expectNoUnfairBlame() {
	for _, fault := range c.faults {
		if !slices.Contains(c.faulty, fault.Peer) {
			c.t.Errorf("%s: honest peer %s was blamed: %s", c.options.Mode, fault.Peer, fault.Evidence)
		}
	}
	for _, line := range c.log.with("dropped peer ") {
		if !slices.ContainsFunc(c.faulty, func(addr string) bool { return strings.Contains(line, addr+":") }) {
			c.t.Errorf("%s: an honest peer was dropped: %s", c.options.Mode, line)
		}
	}
}

// evidence returns what the node holds against a peer, or "".
func (c *client) evidence(against server) (text string) {
	for _, fault := range slices.Concat(c.faults, c.status().Faults) {
		if fault.Peer == against.Addr() {
			text += fault.Evidence + "\n"
		}
	}
	return text
}

// A fleet is one client for each mode, taken through the same steps.
type fleet []*client

func newFleet(t *testing.T, items ...string) (f fleet) {
	t.Helper()
	for _, mode := range modes {
		f = append(f, newClient(t, mode, items...))
	}
	return f
}

func (w world) fleet(t *testing.T) fleet {
	t.Helper()
	return newFleet(t, w.wallet.Descriptor())
}

func (f fleet) sync(servers ...server) {
	f[0].t.Helper()
	errs := make([]error, len(f))
	var syncs sync.WaitGroup
	for i, c := range f {
		syncs.Go(func() { _, errs[i] = c.trySync(servers...) })
	}
	syncs.Wait()
	check(f[0].t, errors.Join(errs...))
}

func (f fleet) run(servers ...server) {
	for _, c := range f {
		c.run(servers...)
	}
}

func (f fleet) restart() {
	for _, c := range f {
		c.restart()
	}
}

func (f fleet) request(requests ...spvnode.WatchRequest) {
	for _, c := range f {
		c.request(requests...)
	}
}

func (f fleet) expect(truth testnet.Truth, conflicted ...*wire.MsgTx) {
	f[0].t.Helper()
	for _, c := range f {
		c.expect(truth, conflicted...)
	}
}

// parallel runs a subtest beside the others.
func parallel(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		test(t)
	})
}

func inEachMode(t *testing.T, test func(*testing.T, spvnode.Mode)) {
	for _, mode := range modes {
		parallel(t, string(mode), func(t *testing.T) { test(t, mode) })
	}
}
