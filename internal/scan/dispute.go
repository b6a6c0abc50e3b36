package scan

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
)

// openDispute calls for the block and every version of its filter. The block
// makes the ledger right whoever lied; the filters are evidence.
func (c *compactSource) openDispute(sl *slot) {
	c.callWhole(sl)
	for _, v := range sl.compact.versions {
		v.checked = v.filter != nil
	}
	c.dropOrphans(sl)
	for _, l := range c.links {
		l.next = min(l.next, sl.height)
	}
}

// dropOrphans forgets the hashes whose filter nobody is left to be asked for.
func (c *compactSource) dropOrphans(sl *slot) {
	sl.compact.versions = slices.DeleteFunc(sl.compact.versions, func(v *version) bool {
		return !v.checked && !c.anyPeer(v.vouchedBy)
	})
}

// judge holds each version of a disputed filter against its block.
func (c *compactSource) judge(sl *slot) {
	versions := sl.compact.versions
	scripts, most := c.evidence(sl.whole.block)
	required := bloom.NewMatcher(scripts)
	proven := false
	for _, v := range versions {
		var flaw string
		if count, err := wire.ReadVarInt(bytes.NewReader(v.filter), 0); err != nil || count > most {
			flaw = "it has more entries than the block has scripts"
		} else if all, err := required.MatchAll([16]byte(sl.hash[:16]), v.filter); err != nil || !all {
			flaw = "it leaves out a script that the block pays or spends"
		} else {
			continue
		}
		proven = true
		c.blameFilter(sl, v, flaw)
	}
	if proven {
		return
	}
	// The difference lies in what strangers' inputs spend, which a block does not show.
	slices.SortStableFunc(versions, func(a, b *version) int { return len(b.vouchers) - len(a.vouchers) })
	var all []*peer
	for _, v := range versions {
		all = append(all, v.vouchers...)
		if len(v.vouchers) == 1 && len(versions[0].vouchers) > 1 && c.peer(v.vouchers[0].ID) != nil {
			c.dismiss(v.vouchers[0], fmt.Sprintf("it alone has a different compact filter for block %d", sl.height))
		}
	}
	c.notice(fmt.Sprintf("peers %s differ on compact filters, and the blocks do not show who is wrong: such blocks are scanned whole",
		strings.Join(distinctAddrs(all), " and ")))
}

// checkSilence blames those behind a filter that matched nothing, if another
// source has proven that its block pays or spends the wallet.
func (c *compactSource) checkSilence(sl *slot) {
	for _, r := range sl.found {
		if c.wallet.Concerns(r.Tx, sl.height) {
			c.blameFilter(sl, sl.compact.versions[0], fmt.Sprintf("it leaves out transaction %s", r.ID))
			return
		}
	}
}

func (c *compactSource) blameFilter(sl *slot, v *version, flaw string) {
	for _, p := range v.vouchers {
		c.convict(p, fmt.Sprintf("its compact filter for block %d (%s) is false: %s", sl.height, sl.hash, flaw))
	}
}

// evidence returns scripts that a block's filter must hold, and the most entries
// that it can have.
func (c *compactSource) evidence(block *wire.MsgBlock) (scripts [][]byte, most uint64) {
	for _, tx := range block.Transactions {
		most += uint64(len(tx.TxIn) + len(tx.TxOut))
		for _, out := range tx.TxOut {
			if len(out.PkScript) > 0 && out.PkScript[0] != txscript.OP_RETURN {
				scripts = append(scripts, out.PkScript)
			}
		}
		for _, in := range tx.TxIn {
			if script := c.wallet.CoinScript(in.PreviousOutPoint); script != nil {
				scripts = append(scripts, script)
			}
		}
	}
	return scripts, most
}
