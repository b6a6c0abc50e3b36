package scan

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/groups"
	"github.com/spvnode/spvnode/internal/scan/headers"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/plan"
	"github.com/spvnode/spvnode/internal/scan/searches"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/bip157"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

// A dispatcher stands between the plan and the sources. It describes the scan to package
// plan, and gives each assignment to the source of its method.
type dispatcher struct {
	env      source.Env
	chain    *chain.Chain
	tips     *headers.Tips
	groups   *groups.Set
	searches *searches.Set
	dates    *dates

	merkle      *bip37.Source
	compact     *bip157.Source
	whole       *blocks.Source
	filterCache *bip157.Cache
	headerCheck *bip157.HeaderCheck

	snapshot plan.Snapshot // its lists are filled anew each time, to spare allocations

	// usedMethod is the one that was preferred when work was last given out.
	usedMethod coverage.Method

	// knewWallet has the connections to strangers that had our filter in an earlier run.
	knewWallet map[*peers.Peer]bool

	// unmatchable is a watched script that BIP37 cannot match, if there is one.
	unmatchable        []byte
	unmatchableIsKnown bool
}

// sources are in the order of [plan.Methods].
func (d *dispatcher) sources() [3]source.Source {
	return [...]source.Source{d.merkle, d.compact, d.whole}
}

func (d *dispatcher) sourceFor(method coverage.Method) source.Source {
	return d.sources()[slices.Index(plan.Methods, method)]
}

func (d *dispatcher) connect(p *peers.Peer) {
	answeredBefore := func(g *groups.Group) bool { return g.Names(p.Identity, coverage.Merkle) }
	if !p.Named && slices.ContainsFunc(d.groups.All(), answeredBefore) {
		if d.knewWallet == nil {
			d.knewWallet = make(map[*peers.Peer]bool)
		}
		d.knewWallet[p] = true
	}
}

func (d *dispatcher) release(p *peers.Peer) {
	for _, src := range d.sources() {
		src.Release(p)
	}
	d.headerCheck.Release(p)
	delete(d.knewWallet, p)
}

// receive gives a message to whichever part asked for it.
func (d *dispatcher) receive(p *peers.Peer, msg wire.Message, size int) (used bool) {
	for _, src := range d.sources() {
		if src.Receive(p, msg, size) {
			return true
		}
	}
	return d.headerCheck.Receive(p, msg)
}

func (d *dispatcher) handlePong(p *peers.Peer) {
	for _, src := range d.sources() {
		src.HandlePong(p)
	}
	d.headerCheck.HandlePong(p)
}

func (d *dispatcher) nextResult() (source.Result, bool) {
	for _, src := range d.sources() {
		if result, ok := src.Next(); ok {
			return result, true
		}
	}
	return source.Result{}, false
}

func (d *dispatcher) request() {
	for _, src := range d.sources() {
		src.Request()
	}
}

// hasWorkFor reports whether blocks are being searched for g.
func (d *dispatcher) hasWorkFor(g *groups.Group) bool {
	return d.anyAssignment(func(a source.Assignment) bool { return slices.Contains(a.Target.GroupIDs(), g.ID) })
}

func (d *dispatcher) busy() bool {
	return d.anyAssignment(func(source.Assignment) bool { return true })
}

func (d *dispatcher) anyAssignment(test func(source.Assignment) bool) bool {
	for _, src := range d.sources() {
		for a := range src.Outstanding() {
			if test(a) {
				return true
			}
		}
	}
	return false
}

// unmatchableScript returns a watched script that BIP37 cannot match, or nil.
func (d *dispatcher) unmatchableScript() []byte {
	if d.unmatchableIsKnown {
		return d.unmatchable
	}
	d.unmatchable = nil
	d.unmatchableIsKnown = true
	for script := range d.groups.Everything().Scripts() {
		if filterload.Element(script) == nil {
			d.unmatchable = script
		}
	}
	return d.unmatchable
}

func (d *dispatcher) mayUseBIP37() bool {
	return d.snapshot.Methods.Has(coverage.Merkle) && d.unmatchableScript() == nil
}

// currentPolicy describes the peers afresh, and returns what they are asked for.
func (d *dispatcher) currentPolicy() coverage.Policy {
	d.describePeers()
	return plan.Policy(&d.snapshot)
}

// methodsOf returns the methods that p may be asked by.
func (d *dispatcher) methodsOf(p *peers.Peer) coverage.Method {
	return d.snapshot.MethodsOf(&plan.Peer{
		Methods:      p.Methods(),
		RefusesBIP37: p.RefusesBIP37(),
		MaySeeFilter: p.MaySeeFilter(),
	})
}

// checkFilterHeaders reports whether that changed the coverage.
func (d *dispatcher) checkFilterHeaders() (changed bool) {
	for _, p := range d.env.Peers.All() {
		if !p.ShowedTip() || !d.methodsOf(p).Has(coverage.Filter) {
			continue
		}
		for _, g := range d.groups.All() {
			if d.headerCheck.Check(p, &g.Coverage, len(d.groups.All())) {
				changed = true
			}
		}
	}
	return changed
}

// assign gives out what is missing, as far as peers have room. lentToMempool tells whose
// BIP37 filter is not to be used for now.
func (d *dispatcher) assign(lentToMempool func(*peers.Peer) bool) {
	if len(d.groups.All()) == 0 && !d.searches.HasScripts() {
		return
	}
	d.describeGroups()
	d.describeSearches()
	gaveWork := false
	for {
		d.describeWork(lentToMempool)
		a, ok := plan.Next(&d.snapshot)
		if !ok || !d.start(a) {
			break
		}
		gaveWork = true
	}
	if gaveWork || d.usedMethod == 0 {
		d.usedMethod = plan.Preferred(&d.snapshot)
	}
}

// start reports whether a source has taken the work on.
func (d *dispatcher) start(a plan.Assignment) bool {
	p := d.env.Peers.Lookup(a.Peer)
	if p == nil {
		return false
	}
	if len(a.Groups) == 0 {
		d.merkle.MeasureSpeed(p, a.Range)
		return true
	}
	assignment := source.Assignment{
		Peer:   p,
		Range:  a.Range,
		Target: d.targetOf(a),
		Depth:  a.Depth,
		Urgent: a.Urgent,
		Sole:   a.Sole,
	}
	if searches.IsGroupID(a.Groups[0]) { // and so are the rest, since wallets come first
		assignment.MayRepeat = d.searches.Unread
	}
	return d.sourceFor(a.Method).Assign(assignment)
}
