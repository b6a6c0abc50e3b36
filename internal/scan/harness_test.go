package scan_test

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	books "github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// A disk holds what a node has stored, and nothing else survives a restart.
type disk struct {
	height, scanned int32
	state           []byte
	pages, filters  map[int32][]byte
	watches         []wallet.Watch // to be stored by the next restart
	ledger          books.Memory
}

func (d *disk) HeaderPage(index int32) ([]byte, error) { return d.pages[index], nil }

func (d *disk) commit(out scan.Output, state []byte) {
	d.height, d.scanned, d.state = out.Height, out.Scanned, state
	maps.Copy(d.pages, out.Pages)
	maps.Copy(d.filters, out.Filters)
	d.ledger.Apply(out.Wallet)
}

// A remote is a peer, and our connection to it if there is one.
type remote struct {
	addr    string
	config  simnet.Config
	latency time.Duration
	dialAt  time.Time

	id               scan.PeerID
	session          *simnet.Session
	inbound, outward []packet // to the node, and to the peer
}

// A packet is a message under way, or with none the end of the connection.
type packet struct {
	msg wire.Message
	due time.Time
}

// A harness runs a scanner against simulated peers, on a clock of its own.
type harness struct {
	*world
	cfg      scan.Config
	disk     disk
	remotes  []*remote
	lastID   scan.PeerID
	stranger bool // the peers count as discovered

	chain   *chain.Chain
	wallet  *books.Ledger
	scanner *scan.Scanner

	notices []string
	faults  []scan.Fault
	// tamper, if set, may change or drop (by returning nil) a message to the node.
	tamper func(*remote, wire.Message) wire.Message
}

func newHarness(w *world, cfg scan.Config, peers ...simnet.Config) *harness {
	h := &harness{world: w, cfg: cfg, disk: disk{
		pages: make(map[int32][]byte), filters: make(map[int32][]byte),
	}}
	h.cfg.KeptFilter = func(height int32) []byte { return h.disk.filters[height] }
	for i, config := range peers {
		config.SkipHandshake, config.Record = true, new(simnet.Record)
		r := &remote{addr: fmt.Sprintf("peer%d", i), config: config, latency: time.Duration(1+w.rng.IntN(100)) * time.Millisecond}
		h.remotes, h.cfg.Named = append(h.remotes, r), append(h.cfg.Named, r.addr)
	}
	return h
}

// restart forgets all but the disk.
func (h *harness) restart() {
	h.disk.ledger.Apply(books.Changes{Watches: h.disk.watches})
	h.disk.watches = nil
	h.chain = must(chain.Open(simParams, &h.disk, h.disk.height))
	h.wallet = must(books.Open(simParams, &h.disk.ledger))
	h.scanner = must(scan.New(h.cfg, h.chain, h.wallet, h.disk.scanned, h.disk.state, h.now))
	for _, r := range h.remotes {
		r.hangUp(h.now.Add(time.Duration(h.rng.IntN(1500)) * time.Millisecond))
	}
}

func (r *remote) hangUp(redial time.Time) {
	r.session, r.inbound, r.outward, r.dialAt = nil, nil, nil, redial
}

func (h *harness) disconnect(r *remote) {
	if r.session != nil {
		h.scanner.Disconnected(h.now, r.id, fmt.Errorf("connection closed"))
		r.hangUp(h.now.Add(500 * time.Millisecond))
	}
}

func (h *harness) queue(r *remote, reply simnet.Reply) {
	due := h.now.Add(r.latency)
	if n := len(r.inbound); n > 0 && r.inbound[n-1].due.After(due) {
		due = r.inbound[n-1].due
	}
	for _, out := range reply.Messages {
		if due = due.Add(out.Delay); h.tamper != nil {
			out.Msg = h.tamper(r, out.Msg)
		}
		if out.Msg != nil {
			r.inbound = append(r.inbound, packet{out.Msg, due})
		}
	}
	if reply.Disconnect {
		r.inbound = append(r.inbound, packet{due: due})
	}
}

// deliver moves the clock, and passes on some of the messages that are due.
func (h *harness) deliver() {
	elapsed := 500 * time.Millisecond
	if slices.ContainsFunc(h.remotes, func(r *remote) bool {
		return len(r.outward) > 0 || len(r.inbound) > 0 && r.inbound[0].due.Sub(h.now) < elapsed
	}) {
		elapsed = time.Duration(1+h.rng.IntN(60)) * time.Millisecond
	}
	h.now = h.now.Add(elapsed)
	for _, i := range h.rng.Perm(len(h.remotes)) {
		r := h.remotes[i]
		if r.session == nil {
			if h.now.After(r.dialAt) {
				h.connect(r)
			}
			continue
		}
		r.session.Elapse(elapsed)
		h.queue(r, r.session.Announce())
		for ; len(r.outward) > 0 && !r.outward[0].due.After(h.now); r.outward = r.outward[1:] {
			h.queue(r, r.session.Handle(r.outward[0].msg))
		}
		for n := 1 + h.rng.IntN(60+len(r.inbound)/2); n > 0 && len(r.inbound) > 0 && !r.inbound[0].due.After(h.now); n-- {
			msg := r.inbound[0].msg
			if r.inbound = r.inbound[1:]; msg == nil {
				h.disconnect(r)
			} else {
				h.send(r, h.scanner.AskAhead(r.id, msg))
				h.scanner.Received(h.now, r.id, msg, 200)
			}
		}
	}
}

func (h *harness) connect(r *remote) {
	h.lastID++
	r.id, r.session = h.lastID, simnet.NewSession(h.tree, r.config)
	info := scan.PeerInfo{
		ID: r.id, Addr: r.addr, Named: !h.stranger, Services: r.config.Offered(), Height: h.tree.Tip().Height, RoundTrip: 2 * r.latency,
	}
	if r.config.Manners == simnet.Core {
		info.UserAgent = "/Satoshi:29.0.0/"
	}
	h.scanner.Connected(h.now, info)
}

// step does what the node does with a scanner's output.
func (h *harness) step() {
	out := must(h.scanner.Step(h.now))
	h.disk.commit(out, must(h.scanner.State()))
	h.notices = append(h.notices, out.Notices...)
	if len(out.Notices) > 0 {
		h.faults = append(h.faults, h.scanner.Status().Faults...)
	}
	for _, r := range h.remotes {
		for _, d := range out.Drops {
			if d.Peer == r.id {
				r.hangUp(h.now.Add(d.Pause))
			}
		}
		for _, send := range out.Sends {
			if send.Peer == r.id && r.session != nil {
				h.send(r, send.Msgs)
			}
		}
	}
}

func (h *harness) send(r *remote, msgs []wire.Message) {
	for _, msg := range msgs {
		r.outward = append(r.outward, packet{msg, h.now.Add(r.latency)})
	}
}

// runUntil reports whether done came true within that much simulated time.
func (h *harness) runUntil(limit time.Duration, done func() bool) bool {
	for end := h.now.Add(limit); h.now.Before(end); {
		h.deliver()
		if h.step(); done() {
			return true
		}
	}
	return false
}

func (h *harness) done() bool {
	return h.scanner.Done() && h.chain.Height() == h.tree.Tip().Height
}

func (h *harness) view() books.View { return h.wallet.View("", h.chain.Height()) }

// check compares the ledger with the model's for the chain that the node is on.
func (h *harness) check(watches []watched) error {
	got, want := ledgerOf(h.view()), naiveLedger(h.tree.Block(h.chain.Hash(h.chain.Height())), watches)
	if !got.equal(want) {
		return fmt.Errorf("synced at height %d with a wrong ledger:\n got %+v\nwant %+v", h.chain.Height(), got, want)
	}
	return nil
}
