package simulation

import (
	"errors"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// A node does with a scanner what internal/node does, without sockets or
// LevelDB. Every call to the scanner is in this file.
type node struct {
	params  chaincfg.Params
	disk    disk
	cfg     scan.Config // zero while it is not syncing
	chain   *chain.Chain
	ledger  *ledger.Ledger
	scanner *scan.Scanner
	skew    time.Duration // of its clock
}

// load forgets all but the disk.
func (n *node) load() {
	n.chain = must(chain.OpenFrom(&n.params, &n.disk, n.disk.base, n.disk.height))
	n.ledger = must(ledger.Open(params, &n.disk))
}

func (n *node) start(cfg scan.Config, now time.Time) {
	n.cfg = cfg
	if n.online() {
		n.ledger.ForgetHolders()
	}
	n.scanner = must(scan.New(cfg, n.chain, n.ledger, n.disk.scanned, n.disk.state, now.Add(n.skew)))
}

func (n *node) online() bool { return n.cfg.Mode != "" }

// step stores the output if it must be stored or if durable is set.
// Mere progress may stay in memory, so a kill loses some.
func (n *node) step(now time.Time, durable bool) scan.Output {
	out := must(n.scanner.Step(now.Add(n.skew)))
	wentBack := out.Scanned < n.disk.scanned
	hasFilters := len(out.Filters) > 0 || len(out.SentFilters) > 0
	if durable || out.MustStore() || wentBack || hasFilters {
		n.disk.base = n.chain.Base()
		n.disk.write(&out, must(n.scanner.State()))
	}
	return out
}

var (
	errRefused = errors.New("connection refused")
	errClosed  = errors.New("it closed the connection")
)

func (n *node) connected(now time.Time, info scan.PeerInfo) {
	n.scanner.Connected(now.Add(n.skew), info)
}
func (n *node) disconnected(now time.Time, id scan.PeerID) {
	n.scanner.Disconnected(now.Add(n.skew), id, errClosed)
}
func (n *node) refused(now time.Time, addr string) {
	n.scanner.Failed(now.Add(n.skew), addr, errRefused)
}
func (n *node) arriving(now time.Time, id scan.PeerID, size int) {
	n.scanner.Arriving(now.Add(n.skew), id, size)
}
func (n *node) refresh() { n.scanner.Refresh() }
func (n *node) hangUp()  { n.scanner.HangUp() }

// receive returns what is to be sent at once.
func (n *node) receive(now time.Time, id scan.PeerID, msg wire.Message, size int) []wire.Message {
	request := n.scanner.AskAhead(id, msg)
	n.scanner.Received(now.Add(n.skew), id, msg, size)
	return request
}

func (n *node) watch(w wallet.Watch, now time.Time) {
	n.scanner.Clock(now.Add(n.skew))
	must(n.ledger.Add([]wallet.Watch{w}, n.scanner.PlaceDate))
}

func (n *node) unwatch(name, descriptor string) {
	check(n.ledger.Remove(func(w wallet.Watch) bool { return w.Wallet == name && w.Descriptor == descriptor }))
}

func (n *node) rescan(height int32) { check(n.scanner.Rescan(height)) }
func (n *node) broadcast(now time.Time, tx *wire.MsgTx) error {
	return n.scanner.Broadcast(now.Add(n.skew), tx)
}
func (n *node) abandon(id chainhash.Hash) { n.scanner.Abandon(id) }

// synced offersProtocol of the named wallet, or of all if name is empty.
func (n *node) synced(name string) bool { return n.scanner.SyncStatus(name).Synced() }

func (n *node) reason() scan.Reason { return n.scanner.SyncStatus("").Reason }
func (n *node) tipTrusted() bool    { return n.scanner.SyncStatus("").TipTrusted() }
func (n *node) forPaid() paid.Scan  { return scanForPaid{node: n} }

type scanForPaid struct{ *node }

func (s scanForPaid) Following() bool             { return s.tipTrusted() }
func (s scanForPaid) Searched(script []byte) bool { return s.scanner.Searched(script) }

func (n *node) scanned(name string) int32 { return n.scanner.SyncStatus(name).Scanned }
func (n *node) outcome() scan.Outcome     { return n.scanner.Outcome(timeout(&n.cfg)) }
func (n *node) done() bool                { return n.outcome() == scan.Finished }
func (n *node) idle() time.Duration       { return n.scanner.Idle() }
func (n *node) stallReason() string       { return advice.Text(n.scanner.Explain()) }
func (n *node) status() scan.Report       { return n.scanner.Report() }

func (n *node) view(name string) ledger.View { return n.ledger.View(name, n.chain.Height()) }
func (n *node) pending() []*wallet.Record    { return n.ledger.Pending() }
