package spvnode

import (
	"bytes"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/p2p"
)

// A scan that finds nothing stores its progress, and the compact filters that it
// has gathered, this often or when they come to this much.
const (
	progressInterval = 250 * time.Millisecond
	maxUnstoredBytes = 256 << 10
)

const outpointSize = chainhash.HashSize + 4

type unstoredFilters struct {
	filters map[int32][]byte
	bytes   int
}

type storedPosition struct {
	scanned int32
	state   []byte
	at      time.Time
}

// step runs the scanner and carries out its output: store, then send, then
// announce. If extra is not nil, it is stored in the same write, and at once.
// After an error the node does nothing more.
func (n *Node) step(extra *store.Batch) error {
	now := time.Now()
	out, err := n.scanner.Step(now)
	if err == nil {
		err = n.commit(&out, extra, now)
	}
	if err != nil {
		n.err = err
		n.events.Wake()
		return err
	}
	for _, notice := range out.Notices {
		n.log.Warn(notice)
	}
	if s := n.session; s != nil {
		for _, d := range out.Drops {
			s.peers.Drop(p2p.PeerID(d.Peer), d.Pause, d.Ban)
			if d.Ban {
				s.bookDue = now
			}
		}
		for _, send := range out.Sends {
			s.peers.Send(p2p.PeerID(send.Peer), send.Msgs...)
		}
	}
	return nil
}

func (n *Node) commit(out *scan.Output, b *store.Batch, now time.Time) (err error) {
	revealed, err := n.recordRevealed(out)
	if err != nil {
		return err
	}
	if b, err = n.addSamples(b, out.Sampled); err != nil {
		return err
	}
	w := out.Wallet
	if n.lookup != nil {
		n.lookup.note(&w)
	}
	for height, filter := range out.Filters {
		n.unstored.filters[height], n.unstored.bytes = filter, n.unstored.bytes+len(filter)
	}
	news := b != nil || n.unstored.bytes > maxUnstoredBytes || revealed || out.Pressing() || out.Scanned < n.stored.scanned
	if !news && out.Scanned < out.Height && now.Sub(n.stored.at) < progressInterval {
		return nil
	}
	state, err := n.scanner.State()
	if err != nil {
		return err
	}
	if !news && n.unstored.bytes == 0 && out.Scanned == n.stored.scanned && bytes.Equal(state, n.stored.state) {
		n.stored.at = now
		return nil
	}
	if b == nil {
		b = new(store.Batch)
	}
	b.Base, b.Height, b.Scanned, b.Pages, b.Filters = new(n.chain.Base()), out.Height, out.Scanned, out.Pages, n.unstored.filters
	var chain chainNews
	if out.Reorg != nil {
		chain.fork = &out.Reorg.Fork
	}
	if out.NewTip {
		chain.tip = &out.Scanned
	}
	if err := n.addLedger(b, &w, chain, now); err != nil {
		return err
	}
	b.Notes[scanNote] = state
	if err := n.privacy.Flush(b.Notes); err != nil {
		return err
	}
	if err := n.store.Commit(b); err != nil {
		return fmt.Errorf("storing failed, so the wallet is not synced: %w", err)
	}
	n.stored, n.unstored.bytes = storedPosition{out.Scanned, state, now}, 0
	clear(n.unstored.filters)
	n.events.Appended(len(b.Events))
	return nil
}

// recordRevealed notes what out is about to show peers of the wallet.
func (n *Node) recordRevealed(out *scan.Output) (revealed bool, err error) {
	outpoints := 0
	for _, send := range out.Sends {
		for _, msg := range send.Msgs {
			if add, ok := msg.(*wire.MsgFilterAdd); ok && len(add.Data) == outpointSize {
				outpoints++
			}
		}
	}
	if len(out.Given)+outpoints == 0 {
		return false, nil
	}
	record := func(owner *Node) {
		for _, given := range out.Given {
			owner.privacy.Gave(given.Filter, given.Of, given.Load)
		}
		for range outpoints {
			owner.privacy.GaveOutpoint()
		}
	}
	if n.parent == nil {
		record(n)
		return true, nil
	}
	return false, n.parent.do(func() error {
		record(n.parent)
		return n.parent.step(new(store.Batch))
	})
}
