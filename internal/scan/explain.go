package scan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/groups"
	"github.com/spvnode/spvnode/internal/scan/headers"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/text/advice"
)

const (
	turnOnBloom   = "BIP37 (start btcd without --nopeerbloomfilters, or Bitcoin Core with -peerbloomfilters=1)"
	turnOnCompact = "compact filters (start btcd without --nocfilters, " +
		"or Bitcoin Core with -blockfilterindex=1 -peerblockfilters=1)"
	otherBranch = "it is behind or on another branch (after resetting a regtest node, use a new data directory)"

	// maxCauses keeps the list short among many strangers.
	maxCauses = 5
)

// Explain says why the node is not synced or the scan is not moving, and what to do.
func (s *Scanner) Explain() error {
	stuckOnBlocks := s.cfg.online() && s.Idle() > s.peers.Timeout() && !s.workLeft(s.groups.All()).none()
	if s.SyncStatus("").Reason == LowWork && !stuckOnBlocks {
		return errors.New(s.lowWorkWarning())
	}
	return s.diagnose().explain()
}

// A diagnosis finds out why a scan does not get past its next block. It changes nothing.
type diagnosis struct {
	scanner *Scanner
	next    int32
}

func (s *Scanner) diagnose() diagnosis { return s.diagnoseAt(s.workLeft(s.groups.All()).scanned + 1) }

func (s *Scanner) diagnoseAt(next int32) diagnosis { return diagnosis{scanner: s, next: next} }

// suits reports whether p offers what the scan cannot do without.
func (d diagnosis) suits(p *peers.Peer) bool {
	methods := d.scanner.dispatcher.methodsOf(p)
	if d.scanner.cfg.Audit && !methods.Has(coverage.Filter|coverage.Whole) {
		return false
	}
	return methods != 0 && p.KeptHeights().Contains(d.next)
}

// hopeless reports whether waiting cannot help.
func (d diagnosis) hopeless() bool {
	s := d.scanner
	if d.needsBIP37() && s.peers.Any((*peers.Peer).ShowedTip) && s.dispatcher.unmatchableScript() != nil {
		return true
	}
	if s.peers.Discover {
		return false
	}
	for _, addr := range s.peers.Named {
		unsuitable := func(p *peers.Peer) bool { return p.Addr == addr && s.watching() && p.ShowedTip() && !d.suits(p) }
		if !s.peers.Banned(addr) && !s.peers.Any(unsuitable) {
			return false
		}
	}
	return !s.dispatcher.busy()
}

func (d diagnosis) needsBIP37() bool { return d.scanner.cfg.Mode == Bloom && !d.scanner.cfg.Audit }

// A cause is why the scan is stuck, and what to type to change that, if anything.
type cause struct {
	text   string
	advice string
}

func (d diagnosis) explain() error {
	s := d.scanner
	var causes []cause
	suitable := 0
	for _, p := range s.peers.All() {
		if c := d.explainPeer(p); c.text != "" {
			c.text = fmt.Sprintf("peer %s %s", p.Addr, c.text)
			causes = append(causes, c)
		}
		if d.suits(p) {
			suitable++
		}
	}
	for _, problem := range s.peers.Problems() {
		if len(causes) < maxCauses {
			causes = append(causes, cause{text: fmt.Sprintf("peer %s: %s", problem.Peer, problem.Evidence)})
		}
	}
	takesWholeBlocks := s.policy.Whole || s.dispatcher.snapshot.TooFewBelieved()
	if len(s.peers.All()) > 0 && suitable < s.policy.Least && !takesWholeBlocks {
		causes = append(causes, cause{
			text:   fmt.Sprintf("the cross-check needs %d peers to answer for each block, and %d can", s.policy.Least, suitable),
			advice: "add peers or lower --cross-check",
		})
	}
	switch {
	case len(causes) > 0:
		return joinCauses(causes)
	case s.peers.Any((*peers.Peer).ShowedTip):
		return advice.Add(errors.New("still waiting for a peer's headers, or for a second peer"),
			"allow more time with --timeout")
	}
	return errors.New("no peer has answered: check the address and that the node is running")
}

func joinCauses(causes []cause) error {
	var texts, advices []string
	for _, c := range causes {
		texts = append(texts, c.text)
		if c.advice != "" && !slices.Contains(advices, c.advice) {
			advices = append(advices, c.advice)
		}
	}
	err := errors.New(strings.Join(texts, "; "))
	if len(advices) == 0 {
		return err
	}
	return advice.Add(err, strings.Join(advices, "; "))
}

// explainPeer completes the words "peer ADDRESS".
func (d diagnosis) explainPeer(p *peers.Peer) cause {
	s := d.scanner
	switch {
	case p.Stage != peers.TipShown && p.Problem() != "":
		return cause{} // how its last connection ended says more
	case p.Stage != peers.TipShown:
		return cause{text: "has not sent its headers; " + headers.WhySilent}
	case s.headers.Tips.InFuture(p):
		return cause{text: "has blocks dated over two hours ahead: check this machine's clock"}
	case !s.chain.Reaches(s.headersNeeded()):
		return cause{text: fmt.Sprintf("has not sent the headers below height %d", s.chain.Base())}
	}
	if s.watching() {
		if c := d.explainService(p); c.text != "" {
			return c
		}
	}
	if !p.HasTip() && s.tipStatus() == headers.NotHeld {
		return cause{text: fmt.Sprintf("does not have block %d of the best chain: %s", p.CommonHeight()+1, otherBranch)}
	}
	return cause{}
}

func (d diagnosis) explainService(p *peers.Peer) cause {
	switch {
	case !d.suits(p):
	case p.Problem() != "" && (p.InFlight() > 0 || p.JustSkipped()):
		return cause{text: "does not answer: " + p.Problem()}
	case p.InFlight() > 0 || !p.State().GetsWork():
		return cause{text: "has stopped answering"}
	}
	return d.lack(p)
}

// lack says what p is without that the next block needs, if anything.
func (d diagnosis) lack(p *peers.Peer) cause {
	s := d.scanner
	hasFilters := p.Methods().Has(coverage.Filter)
	onlyBIP37 := d.needsBIP37() || (s.cfg.Mode == Auto && !hasFilters)
	switch {
	case onlyBIP37 && s.dispatcher.unmatchableScript() != nil:
		return cause{
			text: fmt.Sprintf("cannot find script %x by BIP37, as it pushes no data: that takes full mode, or compact mode "+
				"with a peer that offers %s", s.dispatcher.unmatchableScript(), turnOnCompact),
			advice: "use --mode full or --mode compact",
		}
	case !p.KeptHeights().Contains(d.next):
		return d.prunedCause()
	case !d.suits(p):
		return d.lackedService(p)
	case p.CommonHeight() < d.next && d.next <= s.chain.Height():
		return cause{text: fmt.Sprintf("does not have block %d of the best chain: %s", d.next, otherBranch)}
	}
	return cause{}
}

func (d diagnosis) prunedCause() cause {
	c := cause{
		text: fmt.Sprintf("is pruned or serves no blocks, and the scan is at block %d: use a node that keeps them all", d.next),
	}
	grewAndLacksPast := func(g *groups.Group) bool { return len(g.Grown) > 0 && !g.Runs.At(d.next).Searched() }
	if slices.ContainsFunc(d.scanner.groups.All(), grewAndLacksPast) {
		c.text += ". The wallet has used up its look-ahead, and its new addresses are searched for from its birthday"
		c.advice = "sync once from such a node; " +
			"`spvnode watch add` with --exclusive or a larger --range keeps this from happening again"
	}
	return c
}

func (d diagnosis) lackedService(p *peers.Peer) cause {
	cfg := &d.scanner.cfg
	hasFilters := p.Methods().Has(coverage.Filter)
	switch {
	case !hasFilters && (cfg.Mode == Compact || cfg.Audit):
		return cause{text: "does not offer " + turnOnCompact}
	case p.BannedFor().Has(coverage.Merkle):
		return cause{text: "was caught giving false answers: use another"}
	case p.Methods().Has(coverage.Merkle) && cfg.settings().Private:
		return cause{
			text:   "offers no compact filters, and is not shown a BIP37 filter",
			advice: "--mempool all shows one to no stranger",
		}
	case p.Methods().Has(coverage.Merkle):
		return cause{text: "is not shown the wallet's BIP37 filter while enough peers that have it keep serving"}
	case hasFilters:
		return cause{text: "does not offer " + turnOnBloom, advice: "it does offer compact filters, so --mode compact would work"}
	case cfg.Mode == Bloom:
		return cause{text: "does not offer " + turnOnBloom}
	}
	return cause{text: "offers neither " + turnOnBloom + " nor " + turnOnCompact, advice: "turn one on, or use --mode full"}
}
