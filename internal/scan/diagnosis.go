package scan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/headers"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/text/advice"
)

const (
	turnOnBloom   = "BIP37 (start btcd without --nopeerbloomfilters, or Bitcoin Core with -peerbloomfilters=1)"
	turnOnCompact = "compact filters (start btcd without --nocfilters, or Bitcoin Core with -blockfilterindex=1 -peerblockfilters=1)"
)

// A diagnosis finds out why a scan does not get past its next block.
type diagnosis struct {
	*parts
	policy coverage.Policy
	next   int32
}

// suits reports whether p offers what the scan cannot do without.
func (d diagnosis) suits(p *roster.Peer) bool {
	methods := d.planner.MethodsOf(p)
	return methods != 0 && p.Keeps().Holds(d.next) && (!d.cfg.Audit || methods.Has(coverage.Filter|coverage.Whole))
}

func (d diagnosis) hopeless() bool {
	if d.peers.Any((*roster.Peer).IsReady) && d.cfg.Mode == Bloom && !d.cfg.Audit && d.clerk.unmatchable() != nil {
		return true
	}
	return len(d.peers.Named) > 0 && !slices.ContainsFunc(d.peers.Named, func(addr string) bool {
		return !d.peers.Banned(addr) && !d.peers.Any(func(p *roster.Peer) bool {
			return p.Addr == addr && d.ledger.Len() > 0 && p.IsReady() && !d.suits(p)
		})
	}) && !d.planner.Busy()
}

// A cause is why the scan is stuck, and what to type to change that, if anything.
type cause struct{ text, advice string }

func (d diagnosis) obstacle() error {
	var causes []cause
	able := 0
	for _, p := range d.peers.Peers() {
		if c := d.explain(p); c.text != "" {
			causes = append(causes, cause{fmt.Sprintf("peer %s %s", p.Addr, c.text), c.advice})
		}
		if d.suits(p) {
			able++
		}
	}
	for _, problem := range d.peers.Problems() {
		if len(causes) < 5 {
			causes = append(causes, cause{text: fmt.Sprintf("peer %s: %s", problem.Peer, problem.Evidence)})
		}
	}
	if len(d.peers.Peers()) > 0 && able < d.policy.Least && !d.policy.Whole && !d.planner.Outvoted() {
		causes = append(causes, cause{fmt.Sprintf("the cross-check needs %d peers to answer for each block, and %d can", d.policy.Least, able), "add peers or lower --cross-check"})
	}
	switch {
	case len(causes) > 0:
		return join(causes)
	case d.peers.Any((*roster.Peer).IsReady):
		return advice.Add(errors.New("still waiting for a peer's headers, or for a second peer"), "allow more time with --timeout")
	}
	return errors.New("no peer has answered: check the address and that the node is running")
}

func join(causes []cause) error {
	var texts, advices []string
	for _, c := range causes {
		if texts = append(texts, c.text); c.advice != "" && !slices.Contains(advices, c.advice) {
			advices = append(advices, c.advice)
		}
	}
	err := errors.New(strings.Join(texts, "; "))
	if len(advices) == 0 {
		return err
	}
	return advice.Add(err, strings.Join(advices, "; "))
}

func (d diagnosis) explain(p *roster.Peer) cause {
	switch {
	case p.Stage != roster.Ready && p.Problem() != "":
		return cause{} // how its last connection ended says more
	case p.Stage != roster.Ready:
		return cause{text: "has not sent its headers; " + headers.Silent}
	case d.headers.Future(p):
		return cause{text: "has blocks dated over two hours ahead: check this machine's clock"}
	case !d.chain.Reaches(d.need()):
		return cause{text: fmt.Sprintf("has not sent the headers below height %d", d.chain.Base())}
	case d.ledger.Len() == 0:
		return cause{}
	case d.suits(p) && p.Problem() != "" && (p.Owed() > 0 || p.Missing()):
		return cause{text: "does not answer: " + p.Problem()}
	case d.suits(p) && (p.Owed() > 0 || p.Overdue()):
		return cause{text: "has stopped answering"}
	}
	return d.lack(p)
}

// lack says what p is without that the next block needs, if anything.
func (d diagnosis) lack(p *roster.Peer) cause {
	compact := p.Methods().Has(coverage.Filter)
	switch {
	case (d.cfg.Mode == Bloom && !d.cfg.Audit || d.cfg.Mode == Auto && !compact) && d.clerk.unmatchable() != nil:
		return cause{
			fmt.Sprintf("cannot find script %x by BIP37, as it pushes no data: that takes full mode, or compact mode with a peer that offers %s", d.clerk.unmatchable(), turnOnCompact),
			"use --mode full or --mode compact",
		}
	case !p.Keeps().Holds(d.next):
		return cause{text: fmt.Sprintf("is pruned or serves no blocks, and the scan is at block %d: use a node that keeps them all", d.next)}
	case d.suits(p) && p.Shared() < d.next && d.next <= d.chain.Height():
		return cause{text: fmt.Sprintf("does not have block %d of the best chain: it is behind or on another branch (after resetting a regtest node, use a new data directory)", d.next)}
	case d.suits(p):
		return cause{}
	case !compact && (d.cfg.Mode == Compact || d.cfg.Audit):
		return cause{text: "does not offer " + turnOnCompact}
	case p.Distrusted(coverage.Merkle):
		return cause{text: "was caught giving false answers: use another"}
	case compact:
		return cause{"does not offer " + turnOnBloom, "it does offer compact filters, so --mode compact would work"}
	case d.cfg.Mode == Bloom:
		return cause{text: "does not offer " + turnOnBloom}
	}
	return cause{"offers neither " + turnOnBloom + " nor " + turnOnCompact, "turn one on, or use --mode full"}
}
