package compact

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

// Odds is how many scripts must be tried for one false match (BIP158).
const Odds = 784931

// A matcher tests filters for a target's scripts.
type matcher struct {
	*bloom.Matcher
	target  source.Target
	scripts int
}

func newMatcher(t source.Target) matcher {
	scripts := slices.AppendSeq(make([][]byte, 0, t.Size()), t.Scripts())
	return matcher{bloom.NewMatcher(scripts), t, len(scripts)}
}

// review is the last look at the job's next block, which is nil unless it came whole.
func (j *job) review(env source.Env, sl *slot, block *wire.MsgBlock) {
	env.Stats.Exposure += float64(j.matcher.scripts) / Odds
	switch {
	case len(sl.versions) > 1:
		j.judge(env, sl, block)
	case sl.matched:
		if !slices.ContainsFunc(block.Transactions, func(tx *wire.MsgTx) bool { return j.concerns(env.Ledger, tx) }) {
			env.Stats.FalsePositives++
		}
	case sl.versions[0].checked: // another source may have proven what the filter denies
		for _, r := range env.Ledger.Found(j.From) {
			if !source.Touches(j.Target.Pays, env.Ledger, r) {
				continue
			}
			for _, p := range sl.versions[0].vouchers {
				source.BlameOmission(env.Peers, coverage.Word{Peer: p.Addr, Method: coverage.Filter}, r)
			}
		}
	}
}

func (j *job) concerns(ledger source.Ledger, tx *wire.MsgTx) bool {
	return slices.ContainsFunc(tx.TxOut, func(out *wire.TxOut) bool { return j.Target.Pays(out.PkScript, j.From) }) ||
		slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return ledger.CoinScript(in.PreviousOutPoint) != nil })
}

// judge holds each version of a disputed filter against its block.
func (j *job) judge(env source.Env, sl *slot, block *wire.MsgBlock) {
	scripts, most := evidence(env.Ledger, block)
	required := bloom.NewMatcher(scripts)
	var cleared []string
	proven := false
	for _, v := range sl.versions {
		var flaw string
		if v.filter == nil {
			continue
		} else if count, err := wire.ReadVarInt(bytes.NewReader(v.filter), 0); err != nil || count > most {
			flaw = "it has more entries than the block has scripts"
		} else if all, err := required.MatchAll([16]byte(sl.hash[:16]), v.filter); err != nil || !all {
			flaw = "it leaves out a script that the block pays or spends"
		} else {
			cleared = append(cleared, v.vouchers[0].Addr)
			continue
		}
		proven = true
		for _, p := range v.vouchers {
			p.Convict(fmt.Sprintf("its compact filter for block %d (%s) is false: %s", j.From, sl.hash, flaw))
		}
	}
	// A stranger must not be able to have every block fetched whole, but it yields
	// only to as many peers as would be believed without it. A version that was never
	// served could not be judged, so it outnumbers nobody.
	outnumbered := !proven && slices.ContainsFunc(sl.versions, func(v *version) bool {
		return v.filter != nil && len(v.vouchers) >= max(env.Peers.Wanted, 2)
	})
	for _, v := range sl.versions {
		if p := v.vouchers[0]; outnumbered && len(v.vouchers) == 1 && !p.Named {
			p.Dismiss(fmt.Sprintf("it alone has a different compact filter for block %d", j.From))
		}
	}
	// The difference lies in what strangers' inputs spend, which a block does not show.
	if slices.Sort(cleared); len(cleared) > 1 {
		env.Peers.Notices.Add(fmt.Sprintf("peers %s differ on compact filters, and the blocks do not show who is wrong: such blocks are scanned whole",
			strings.Join(cleared, " and ")))
	}
}

// evidence returns scripts that a block's filter must hold, and the most entries
// that it can have.
func evidence(ledger source.Ledger, block *wire.MsgBlock) (scripts [][]byte, most uint64) {
	for _, tx := range block.Transactions {
		most += uint64(len(tx.TxIn) + len(tx.TxOut))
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
	return scripts, most
}
