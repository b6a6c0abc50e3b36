package bip157

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// judge holds the filter of the job's next block against what is known of that block,
// which is nil unless it came whole.
func (j *job) judge(env source.Env, sl *slot, block *wire.MsgBlock) {
	env.Stats.Exposure += float64(j.matcher.scripts) / Odds
	switch {
	case sl.disputed():
		settleDispute(env, j.From, sl, block)
	case sl.matched:
		ours := func(tx *wire.MsgTx) bool { return j.concerns(env.Ledger, tx) }
		if !slices.ContainsFunc(block.Transactions, ours) {
			env.Stats.FalsePositives++
		}
	case sl.versions[0].checked:
		j.checkOmissions(env, sl.versions[0])
	}
}

func (j *job) concerns(ledger source.Ledger, tx *wire.MsgTx) bool {
	paysTarget := func(out *wire.TxOut) bool { return j.Target.Pays(out.PkScript, j.From) }
	spendsCoin := func(in *wire.TxIn) bool { return ledger.CoinScript(in.PreviousOutPoint) != nil }
	return slices.ContainsFunc(tx.TxOut, paysTarget) || slices.ContainsFunc(tx.TxIn, spendsCoin)
}

// checkOmissions bans the peers of a filter that did not match, if another source has
// proven what it denies.
func (j *job) checkOmissions(env source.Env, v *version) {
	for _, proven := range env.Ledger.FoundAt(j.From) {
		if !source.Touches(j.Target.Pays, env.Ledger, proven) {
			continue
		}
		for _, p := range v.givenBy {
			env.BanForOmission(coverage.Answer{Peer: p.Identity, Method: coverage.Filter}, proven)
		}
	}
}

// settleDispute checks each version of a filter against its block.
func settleDispute(env source.Env, height int32, sl *slot, block *wire.MsgBlock) {
	rules := rulesFor(env.Ledger, block)
	var cleared []string
	provenFalse := false
	for _, v := range sl.versions {
		if v.filter == nil {
			continue
		}
		flaw := rules.flaw(sl.filterKey(), v.filter)
		if flaw == "" {
			cleared = append(cleared, v.givenBy[0].Addr)
			continue
		}
		provenFalse = true
		for _, p := range v.givenBy {
			p.Ban(fmt.Sprintf("its compact filter for block %d (%s) is false: %s", height, sl.blockHash, flaw))
		}
	}
	if !provenFalse {
		replaceLoneStrangers(env, height, sl)
	}
	if len(cleared) > 1 {
		// The difference lies in what strangers' inputs spend, which a block does not show.
		slices.Sort(cleared)
		env.Peers.Notices.Addf("peers %s differ on compact filters, and the blocks do not show who is wrong: "+
			"such blocks are scanned whole", strings.Join(cleared, " and "))
	}
}

// replaceLoneStrangers keeps one stranger from having every block fetched whole. It
// yields only to as many peers as would be believed without it. A version that was
// never sent could not be checked, so it outnumbers nobody.
func replaceLoneStrangers(env source.Env, height int32, sl *slot) {
	enough := max(env.Policy.Want, 2)
	hasEnoughPeers := func(v *version) bool { return v.filter != nil && len(v.givenBy) >= enough }
	if !slices.ContainsFunc(sl.versions, hasEnoughPeers) {
		return
	}
	for _, v := range sl.versions {
		if len(v.givenBy) == 1 && !v.givenBy[0].Named {
			v.givenBy[0].Replace(fmt.Sprintf("it alone has a different compact filter for block %d", height))
		}
	}
}

// filterRules are what a block shows of its filter.
type filterRules struct {
	required   *bloom.Matcher
	maxEntries uint64
}

func rulesFor(ledger source.Ledger, block *wire.MsgBlock) filterRules {
	var rules filterRules
	var scripts [][]byte
	for _, tx := range block.Transactions {
		rules.maxEntries += uint64(len(tx.TxIn) + len(tx.TxOut))
		for _, out := range tx.TxOut {
			if len(out.PkScript) > 0 && out.PkScript[0] != txscript.OP_RETURN {
				scripts = append(scripts, out.PkScript)
			}
		}
		for _, in := range tx.TxIn {
			if script := ledger.CoinScript(in.PreviousOutPoint); script != nil {
				scripts = append(scripts, script)
			}
		}
	}
	rules.required = bloom.NewMatcher(scripts)
	return rules
}

// flaw says what is wrong with a filter, or returns "".
func (r filterRules) flaw(key [16]byte, filter []byte) string {
	entries, err := wire.ReadVarInt(bytes.NewReader(filter), 0)
	if err != nil || entries > r.maxEntries {
		return "it has more entries than the block has scripts"
	}
	hasAll, err := r.required.MatchAll(key, filter)
	if err != nil || !hasAll {
		return "it leaves out a script that the block pays or spends"
	}
	return ""
}
