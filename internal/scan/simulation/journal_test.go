package simulation

import (
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
)

// A journal is the story of a run, and its trace: the story with every message.
// Writing it is slow, so a seed has one only when it is played again.
type journal struct {
	on           bool
	story, trace []string
	topic        string // of the last line, if more on that topic may join it
	progress     string // as it was last traced
}

func (h *harness) stamp(text string) string {
	return fmt.Sprintf("%9.3f  %s", h.now.Sub(epoch).Seconds(), text)
}

// tell adds a line to the story, and so to the trace.
func (h *harness) tell(format string, args ...any) {
	if h.log.on {
		line := h.stamp(fmt.Sprintf(format, args...))
		h.log.story = append(h.log.story, line)
		h.log.trace = append(h.log.trace, line)
		h.log.topic = ""
	}
}

func (h *harness) trace(p *peer, what string) {
	if h.log.on {
		h.log.trace = append(h.log.trace, h.stamp("  "+p.addr+" "+what))
		h.log.topic = ""
	}
}

func (h *harness) traceMessage(p *peer, arrow string, msg wire.Message) {
	if !h.log.on {
		return
	}
	l := &h.log
	text := strings.TrimSpace(msg.Command() + " " + h.summary(msg))
	topic := h.stamp("  " + p.addr + " " + arrow + " ")
	if topic == l.topic && len(l.trace[len(l.trace)-1]) < 150 {
		l.trace[len(l.trace)-1] += ", " + text
	} else {
		l.trace = append(l.trace, topic+text)
		l.topic = topic
	}
}

func (h *harness) traceOutput(out *scan.Output) {
	if !h.log.on {
		return
	}
	for _, notice := range out.Notices {
		h.tell("  notice: %s", notice)
	}
	progress := fmt.Sprintf("  node at %d:", out.Height)
	for _, name := range h.walletNames() {
		progress += fmt.Sprintf(" %q scanned %d", name, h.node.scanned(name))
		if h.node.synced(name) {
			progress += " SYNCED"
		}
	}
	if progress != h.log.progress {
		h.log.trace = append(h.log.trace, h.stamp(progress))
		h.log.progress = progress
		h.log.topic = ""
	}
}

// name calls a block by its height, marked if it is stale, and all else by its hash.
func (h *harness) name(hash chainhash.Hash) string {
	switch b := h.tree.Block(hash); {
	case b == nil:
		return fmt.Sprintf("%.6s", hash)
	case h.tree.InBest(b):
		return fmt.Sprint(b.Height)
	default:
		return fmt.Sprintf("%d'", b.Height)
	}
}

func (h *harness) span(count int, hash func(int) chainhash.Hash) string {
	switch count {
	case 0:
		return "none"
	case 1:
		return h.name(hash(0))
	}
	return fmt.Sprintf("%s..%s (%d)", h.name(hash(0)), h.name(hash(count-1)), count)
}

func (h *harness) items(list []*wire.InvVect) string {
	if len(list) == 0 {
		return "none"
	}
	kind := strings.ToLower(strings.TrimPrefix(list[0].Type.String(), "MSG_"))
	return kind + " " + h.span(len(list), func(i int) chainhash.Hash { return list[i].Hash })
}

func (h *harness) summary(msg wire.Message) string {
	switch msg := msg.(type) {
	case *wire.MsgHeaders:
		return h.span(len(msg.Headers), func(i int) chainhash.Hash { return msg.Headers[i].BlockHash() })
	case *wire.MsgGetHeaders:
		return "after " + h.name(*msg.BlockLocatorHashes[0])
	case *wire.MsgInv:
		return h.items(msg.InvList)
	case *wire.MsgGetData:
		return h.items(msg.InvList)
	case *wire.MsgNotFound:
		return h.items(msg.InvList)
	case *wire.MsgTx:
		return h.name(msg.TxHash())
	case *wire.MsgBlock:
		return h.name(msg.BlockHash())
	case *wire.MsgMerkleBlock:
		return h.name(msg.Header.BlockHash())
	case *wire.MsgCFilter:
		return h.name(msg.BlockHash)
	case *wire.MsgGetCFilters:
		return fmt.Sprintf("%d..%s", msg.StartHeight, h.name(msg.StopHash))
	case *wire.MsgGetCFHeaders:
		return fmt.Sprintf("%d..%s", msg.StartHeight, h.name(msg.StopHash))
	case *wire.MsgCFHeaders:
		return "to " + h.name(msg.StopHash)
	case *wire.MsgPing:
		return fmt.Sprint(msg.Nonce)
	case *wire.MsgPong:
		return fmt.Sprint(msg.Nonce)
	}
	return ""
}

func (h *harness) addrs(set peerSet) (addrs []string) {
	for _, p := range h.peers {
		if set&p.bit != 0 {
			addrs = append(addrs, p.addr)
		}
	}
	return addrs
}

func (h *harness) describe(e *evidence) string {
	return fmt.Sprintf("of which the node has had merkle blocks from %v (lying: %v), "+
		"filter hashes from %v (lying: %v), the whole: %t",
		h.addrs(e.all.merkle), h.addrs(e.lying.merkle), h.addrs(e.all.filter), h.addrs(e.lying.filter), e.whole)
}

// report prints the story, and the last lines of the trace.
func (l *journal) report(lines int) string {
	return fmt.Sprintf("Story, in seconds:\n%s\n\nEnd of the trace (-> is to the node, ' marks a stale block):\n%s",
		strings.Join(l.story, "\n"), strings.Join(lastOf(l.trace, lines), "\n"))
}

// lastOf returns the last n items, or all if there are fewer.
func lastOf[T any](items []T, n int) []T { return items[max(len(items)-n, 0):] }
