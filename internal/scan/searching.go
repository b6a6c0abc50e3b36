package scan

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/plan"
	"github.com/spvnode/spvnode/internal/scan/searches"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
	"github.com/spvnode/spvnode/wallet"
)

// This file has the places where the searches of package searches join the wallets: in the
// plan's snapshot, in an assignment's target, in what sources know, and in their results.

// describeSearches adds the groups that have their headers, after those of the wallets.
func (d *dispatcher) describeSearches() {
	s := &d.snapshot
	d.searches.EndGathering(d.env.Peers.Now())
	for g := range d.searches.Started {
		heights := g.Heights(s.Tip)
		if heights.From >= s.Base && heights.Len() > 0 {
			s.Groups = append(s.Groups, plan.Group{ID: g.ID, Heights: heights, Runs: g.Runs, Size: g.Size(), JoinsEarly: true})
		}
	}
}

// targetOf returns what an assignment is to look for.
func (d *dispatcher) targetOf(a plan.Assignment) source.Target {
	firstSearch := slices.IndexFunc(a.Groups, searches.IsGroupID)
	switch {
	case firstSearch < 0:
		return d.groups.Target(a.Groups, a.Until)
	case firstSearch == 0:
		return d.searches.Target(nil, a.Groups)
	}
	return d.searches.Target(d.groups.Target(a.Groups[:firstSearch], a.Until), a.Groups[firstSearch:])
}

// A sourceView is the ledger with what the searches have found. It implements source.Ledger.
type sourceView struct {
	*ledgerView
	searches *searches.Set
}

func (v sourceView) Status(id chainhash.Hash) wallet.Status {
	if _, found := v.searches.MinedAt(id); found {
		return wallet.Confirmed
	}
	return v.ledgerView.Status(id)
}

func (v sourceView) MinedAt(id chainhash.Hash) (height int32, ok bool) {
	if height, found := v.searches.MinedAt(id); found {
		return height, true
	}
	return v.ledgerView.MinedAt(id)
}

func (v sourceView) CoinScript(op wire.OutPoint) []byte {
	if script := v.searches.CoinScript(op); script != nil {
		return script
	}
	return v.ledgerView.CoinScript(op)
}

func (v sourceView) Awaits(op wire.OutPoint) bool {
	return v.searches.Awaits(op) || v.ledgerView.Awaits(op)
}

// applyToSearches is [applier.apply] for the searches in a result's target.
func (s *Scanner) applyToSearches(result *source.Result) {
	target, ok := result.Target.(*searches.Target)
	if !ok {
		return
	}
	whole := result.Block != nil && !blocks.IsStripped(s.chain, result.Height, result.Block)
	matched := false
	for i, tx := range result.Txs {
		found := searches.Tx{MsgTx: tx, Match: result.Tree.Matches[i], Height: result.Height, Whole: whole}
		if effect := target.Enter(found); effect.Matched {
			s.applier.followSearches(found, effect)
			matched = true
		}
	}
	if matched && whole {
		s.lookups.keep(result.Height, result.Block) // the reader may well ask for it
	}
	if result.Searched.Len() > 0 && len(result.Answers) > 0 {
		target.AddAnswers(result, s.policy)
	}
}

// followSearches bans the peers that hid a transaction, and tells the sources of its coins.
func (a *applier) followSearches(found searches.Tx, effect searches.Effect) {
	at := &wallet.Placement{Hash: a.chain.Hash(found.Height), Height: found.Height, Index: found.Index}
	record := &wallet.Record{ID: found.ID, Tx: found.Copy(), Block: at}
	a.ledger.noteFound(record)
	for _, answer := range effect.Omitted {
		a.env.BanForOmission(answer, record)
	}
	if len(effect.Awaited) > 0 {
		a.dispatcher.snapshot.Costs.NoteCoin(found.Height)
	}
	change := source.LedgerChange{Awaited: effect.Awaited, Released: a.unawaited(effect.Spent)}
	for _, src := range a.dispatcher.sources() {
		src.Follow(change)
	}
}

// unawaited returns the outpoints that neither a wallet nor a search still looks for.
func (a *applier) unawaited(outpoints []wire.OutPoint) []wire.OutPoint {
	return slices.DeleteFunc(outpoints, a.env.Ledger.Awaits)
}

// releaseReaders lets the searches' readers go as far as nothing is missing. Until the tip
// is trusted, the chain may be a false one, and peers that would check others are unheard.
func (s *Scanner) releaseReaders(status SyncStatus) {
	set := &s.requests.Searches
	set.Changed = false
	trusted := s.cfg.online() && status.TipTrusted()
	now := chainState{trusted: trusted, base: s.chain.Base(), tip: s.chain.Height()}
	if now != s.toldReaders {
		s.toldReaders = now
		s.requests.news = true
	}
	if trusted {
		set.UpdateReady(s.policy, s.chain.Height())
	} else {
		set.HoldReaders()
	}
}

// A chainState is what those who wait for the chain depend on, beside their own requests.
type chainState struct {
	trusted   bool
	base, tip int32
}
