package scan

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/groups"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

// An applier enters the sources' results in the ledger and the coverage, and keeps those
// two in agreement.
type applier struct {
	env        source.Env
	ledger     *ledgerView
	chain      *chain.Chain
	groups     *groups.Set
	requests   *Requests
	dispatcher *dispatcher

	// followedTip is the chain's tip when the ledger's changes were last followed. Those
	// that have been made since were made at that height or above.
	followedTip int32

	watchesChanged bool
	err            error // the first; it is final
}

func (a *applier) fail(err error) {
	if a.err == nil {
		a.err = err
	}
}

// apply takes a result: first its transactions, then its answers about the rest.
func (a *applier) apply(result *source.Result) {
	var own []*wire.MsgTx
	for i, tx := range result.Txs {
		status := a.ledger.Status(result.Tree.Matches[i].ID)
		known := status != ""
		switch {
		case status == wallet.Confirmed:
			a.noteAlreadyConfirmed(result, i)
		case known || a.ledger.Needs(tx, result.Height):
			a.confirm(result, i, known)
		default:
			continue
		}
		own = append(own, tx)
	}
	a.dispatcher.snapshot.Costs.NoteSearched(result.Searched.Len(), own)
	if result.Searched.Len() == 0 || len(result.Answers) == 0 {
		return
	}
	for _, g := range a.groups.WithIDs(result.Target.GroupIDs()) {
		g.Add(result.Searched, result.Answers, *a.env.Policy)
		if result.FilterChain != nil {
			g.AddFilterChain(*result.FilterChain)
		}
	}
}

// noteAlreadyConfirmed makes a record to check other peers' answers against, since
// reading the stored one would cost more.
func (a *applier) noteAlreadyConfirmed(result *source.Result, i int) {
	match := result.Tree.Matches[i]
	at := &wallet.Placement{Hash: a.chain.Hash(result.Height), Height: result.Height, Index: match.Index}
	a.ledger.noteFound(&wallet.Record{ID: match.ID, Tx: result.Txs[i], Block: at})
}

func (a *applier) confirm(result *source.Result, i int, wasPending bool) {
	match := result.Tree.Matches[i]
	proof, err := result.Tree.Proof(match)
	if err != nil {
		a.fail(err)
		return
	}
	record, err := a.ledger.Confirm(result.Txs[i], wallet.Placement{
		Hash:   a.chain.Hash(result.Height),
		Height: result.Height,
		Time:   a.chain.Header(result.Height).Timestamp.Unix(),
		Index:  match.Index,
		Proof:  proof,
	})
	a.fail(err)
	if err != nil || record == nil || record.Block == nil {
		return
	}
	a.ledger.noteFound(record)
	a.followWatches(result.Height)
	a.banOmitters(record)

	change := source.LedgerChange{Confirmed: record}
	if wasPending { // its coins were awaited already, but only from the tip on
		for op := range a.ledger.OutpointsOf(record) {
			change.Awaited = append(change.Awaited, groups.Describe(a.ledger, op, 0))
		}
	}
	a.followOutpoints(change)
}

// banOmitters bans the peers that are on record as saying that r's block does not hold it.
func (a *applier) banOmitters(r *wallet.Record) {
	for _, g := range a.groups.All() {
		evidence := g.Runs.At(r.Block.Height)
		paysGroup := func(script []byte, height int32) bool { return slices.Contains(a.groups.PaidBy(script, height), g) }
		if !evidence.Searched() || !source.Touches(paysGroup, a.ledger, r) {
			continue
		}
		if evidence.Merged() {
			g.ClearRunAt(r.Block.Height) // some of its peers lied, and nothing tells which
			continue
		}
		for _, answer := range evidence.Answers() {
			a.env.BanForOmission(answer, r)
		}
	}
}

// followLedger takes in what has changed in the ledger other than by a result.
func (a *applier) followLedger() {
	a.followWatches(0)
	a.followOutpoints(source.LedgerChange{})
	a.followedTip = a.chain.Height()
}

// followWatches is given the height of the payment that changed them, or 0.
func (a *applier) followWatches(paidAt int32) {
	changes := a.ledger.WatchChanges()
	if len(changes) == 0 {
		return
	}
	a.watchesChanged = true
	a.dispatcher.unmatchableIsKnown = false
	if a.groups.Follow(changes, paidAt, a.followedTip, a.dispatcher.hasWorkFor) {
		a.cancelAllWork()
	}
}

// followOutpoints tells the sources what is awaited. Whatever was searched above a
// new coin was searched without it, and no longer counts.
func (a *applier) followOutpoints(change source.LedgerChange) {
	began, ended := a.ledger.AwaitChanges()
	for _, op := range began {
		if a.ledger.Awaits(op) {
			change.Awaited = append(change.Awaited, groups.Describe(a.ledger, op, a.followedTip+1))
		}
	}
	change.Released = a.unawaited(ended)
	if change.Confirmed == nil && len(change.Awaited) == 0 && len(change.Released) == 0 {
		return
	}
	for _, coin := range change.Awaited {
		if coin.Script == nil {
			continue
		}
		for _, g := range a.groups.PaidBy(coin.Script, coin.Height-1) {
			g.Clear(coverage.Above(coin.Height - 1))
		}
		if change.Confirmed != nil {
			a.dispatcher.snapshot.Costs.NoteCoin(change.Confirmed.Block.Height)
		}
	}
	for _, src := range a.dispatcher.sources() {
		src.Follow(change)
	}
}

// takeWatchesChanged reports whether what is watched has changed since the last call.
func (a *applier) takeWatchesChanged() bool {
	changed := a.watchesChanged
	a.watchesChanged = false
	return changed
}

// removeBannedPeer takes its answers out of the coverage.
func (a *applier) removeBannedPeer(ban peers.Ban) {
	for _, g := range a.groups.All() {
		g.RemovePeer(ban.Identity, ban.Methods)
	}
	for g := range a.requests.Searches.Groups {
		g.RemovePeer(ban.Identity, ban.Methods)
	}
	a.requests.Filters.forgetCached()
}

func (a *applier) searchAgainAbove(height int32) {
	a.groups.Clear(coverage.Above(height))
	a.cancelAllWork()
}

func (a *applier) cancelAllWork() {
	a.ledger.forgetFound()
	for _, src := range a.dispatcher.sources() {
		src.Reset()
	}
}

// rewind undoes the blocks above fork.
func (a *applier) rewind(fork int32) {
	a.followLedger()
	a.searchAgainAbove(fork)
	a.fail(a.ledger.Rewind(fork, a.env.Peers.Now()))
	a.followedTip = fork

	// These changes are dropped. A coin whose spend is undone was unspent up to the fork,
	// so that stays searched, and the sources build their filters anew.
	a.ledger.AwaitChanges()
}
