package scan

import (
	"slices"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// maxFound bounds the transactions that later answers are checked against.
const maxFound = 5000

// A ledgerView is the ledger with what sources need besides. It implements source.Ledger.
type ledgerView struct {
	*ledger.Ledger

	found      map[int32][]*wallet.Record // lately, by height
	foundCount int
}

func (v *ledgerView) noteFound(r *wallet.Record) {
	height := r.Block.Height
	if slices.ContainsFunc(v.found[height], func(other *wallet.Record) bool { return other.ID == r.ID }) {
		return
	}
	if v.found == nil || v.foundCount >= maxFound {
		v.found = make(map[int32][]*wallet.Record)
		v.foundCount = 0
	}
	v.found[height] = append(v.found[height], r)
	v.foundCount++
}

func (v *ledgerView) forgetFound() { v.found = nil }

// FoundAt implements source.Ledger.
func (v *ledgerView) FoundAt(height int32) []*wallet.Record { return v.found[height] }

// PendingSince implements source.Ledger.
func (v *ledgerView) PendingSince() []int32 {
	var heights []int32
	for _, r := range v.Pending() {
		for op := range v.OutpointsOf(r) {
			if v.CoinScript(op) == nil && !slices.Contains(heights, r.SeenHeight) {
				heights = append(heights, r.SeenHeight)
			}
		}
	}
	return heights
}
