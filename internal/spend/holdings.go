package spend

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
)

var errWatchRemoved = errors.New("a watch of the wallet was removed meanwhile: try again")

// holdings are what a draft needs of its wallet, beyond what every snapshot has.
type holdings struct {
	unspent []coin // see [builder.complete]
	hasKeys bool   // a descriptor with keys derives one of them

	// ownRecent has the parents of those coins that are confirmed, but not deep, and
	// that spent the wallet's money.
	ownRecent map[chainhash.Hash]bool

	// confirmedAt has, for the heights of coins with relative timelocks, the median time
	// from which those count.
	confirmedAt map[int32]time.Time
}

// branchesOf returns a wallet's ranged branches.
func (s *State) branchesOf(name string) []*branch {
	var branches []*branch
	list := s.Ledger.List()
	for _, i := range list.RangedBranches() {
		watch := list.Terms(i)
		if watch.Wallet != name {
			continue
		}
		b := &branch{descriptor: (*descriptor.Descriptor)(list.Descriptor(i)), change: watch.Change}
		if b.change {
			b.free = s.freeIndexes(i)
		}
		branches = append(branches, b)
	}
	return branches
}

// readHoldings lists the coins without the lock, and takes that only for a few
// scripts, parents or heights at a time.
func (sn *snapshot) readHoldings(ctx context.Context, coins ledger.CoinSnapshot) (holdings, error) {
	h := holdings{unspent: make([]coin, 0, coins.Len())}
	byScript := make(map[string]*coinScript)
	var scripts [][]byte
	for c := range coins.All() {
		script := byScript[string(c.Script)]
		if script == nil {
			script = &coinScript{Script: c.Script}
			byScript[string(c.Script)] = script
			scripts = append(scripts, c.Script)
		}
		h.unspent = append(h.unspent, coin{
			OutPoint:   c.OutPoint,
			Value:      c.Value,
			Block:      c.Block,
			coinScript: script,
			immature:   c.Immature,
			spending:   c.SpentBy != nil,
		})
	}

	if err := readEach(ctx, sn.Wallet, scripts, sn.addOwners); err != nil {
		return holdings{}, err
	}
	descriptors := make(map[*descriptor.Descriptor]bool)
	for _, script := range scripts {
		owners := sn.ownOwners(script)
		if len(owners) == 0 {
			return holdings{}, errWatchRemoved
		}
		if owners[0].descriptor != nil {
			descriptors[owners[0].descriptor] = true
		}
	}
	h.hasKeys = len(descriptors) > 0

	var err error
	h.ownRecent, err = sn.readOwnRecent(ctx, h.unspent)
	if err != nil {
		return holdings{}, err
	}
	if slices.ContainsFunc(slices.Collect(maps.Keys(descriptors)), hasRelativeTimelock) {
		h.confirmedAt, err = sn.readConfirmedAt(ctx, h.unspent)
	}
	return h, err
}

func hasRelativeTimelock(d *descriptor.Descriptor) bool {
	return strings.Contains(d.String(), "older(")
}

func (sn *snapshot) readOwnRecent(ctx context.Context, coins []coin) (map[chainhash.Hash]bool, error) {
	var parents []chainhash.Hash
	for i := range coins {
		if c := &coins[i]; c.Block != nil && !sn.isDeep(c.Block.Height) {
			parents = append(parents, c.Hash)
		}
	}
	isOwn := make(map[chainhash.Hash]bool)
	err := readEach(ctx, sn.Wallet, slices.Compact(parents), func(s *State, id chainhash.Hash) {
		entry, _ := s.Ledger.View(sn.Name, sn.height).Entry(id)
		isOwn[id] = entry.Net < 0
	})
	return isOwn, err
}

func (sn *snapshot) readConfirmedAt(ctx context.Context, coins []coin) (map[int32]time.Time, error) {
	var heights []int32
	for i := range coins {
		if block := coins[i].Block; block != nil {
			heights = append(heights, block.Height)
		}
	}
	times := make(map[int32]time.Time)
	err := readEach(ctx, sn.Wallet, slices.Compact(heights), func(s *State, height int32) {
		times[height] = s.medianTime(min(height-1, s.Chain.Height())) // a reorg may have come between
	})
	return times, err
}
