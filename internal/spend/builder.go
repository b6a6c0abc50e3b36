package spend

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/fee"
)

// ErrNoRate means that no fee rate was given and none can be estimated.
var ErrNoRate = errors.New("no fee rate was given, and there is no estimate")

// Options apply to every draft.
type Options struct {
	Rate         fee.Rate // zero for the estimate
	ChangeScript []byte   // nil for a fresh address of the change branch
	TaprootPath  TaprootPath
	Timelock     uint32 // the number in the older() or after() of the path to sign by
	AllowHighFee bool
	Label        string
}

// A builder makes one draft.
type builder struct {
	*snapshot
	Options
	holdings

	accounts   *accounts
	inputTypes map[inputTypeKey]*inputType
	costs      map[*ledgerTx]cost
	estimated  bool // Rate is the estimate
	warnings   warnings
}

// holdings are what a draft needs of its wallet, beyond what every snapshot has.
type holdings struct {
	unspent  []ledger.Coin
	branches []*branch

	// ownRecent has the parents of those coins that are confirmed, but not deep, and
	// that spent the wallet's money.
	ownRecent map[chainhash.Hash]bool

	// confirmedAt has, for the heights of coins with relative timelocks, the median time
	// from which those count.
	confirmedAt map[int32]time.Time
}

// newBuilder copies the wallet, and in the same read what more adds.
func (w *Wallet) newBuilder(o Options, more func(*snapshot, *State)) (*builder, error) {
	b := &builder{Options: o, inputTypes: make(map[inputTypeKey]*inputType), costs: make(map[*ledgerTx]cost)}
	sn, err := w.newSnapshot(func(sn *snapshot, s *State) {
		b.holdings = sn.readHoldings(s)
		if o.ChangeScript != nil {
			sn.addOwners(s, o.ChangeScript)
		}
		if more != nil {
			more(sn, s)
		}
	})
	if err != nil {
		return nil, err
	}
	b.snapshot = sn
	b.accounts = newAccounts(b.branches)
	return b, nil
}

func (sn *snapshot) readHoldings(s *State) holdings {
	view := s.Ledger.View(sn.Name, sn.height)
	h := holdings{
		unspent:     view.Coins(),
		ownRecent:   make(map[chainhash.Hash]bool),
		confirmedAt: make(map[int32]time.Time),
	}
	list := s.Ledger.List()
	for _, i := range list.RangedBranches() {
		watch := list.Terms(i)
		if watch.Wallet != sn.Name {
			continue
		}
		b := &branch{descriptor: (*descriptor.Descriptor)(list.Descriptor(i)), change: watch.Change}
		if b.change {
			b.free = s.freeIndexes(i)
		}
		h.branches = append(h.branches, b)
	}

	hasOlder := make(map[*descriptor.Descriptor]bool)
	for _, c := range h.unspent {
		sn.addOwners(s, c.Script)
		if c.Block == nil {
			continue
		}
		if _, known := h.ownRecent[c.Hash]; !known && !sn.isDeep(c.Block.Height) {
			entry, _ := view.Entry(c.Hash)
			h.ownRecent[c.Hash] = entry.Net < 0
		}
		d := sn.owners[string(c.Script)][0].descriptor
		if _, known := hasOlder[d]; !known {
			hasOlder[d] = d != nil && strings.Contains(d.String(), "older(")
		}
		if hasOlder[d] && h.confirmedAt[c.Block.Height].IsZero() {
			h.confirmedAt[c.Block.Height] = s.medianTime(c.Block.Height - 1)
		}
	}
	return h
}

// useEstimate takes the estimate for the rate, unless one was given.
func (b *builder) useEstimate() error {
	if b.Rate != 0 {
		return nil
	}
	if b.fees.Normal == 0 {
		return ErrNoRate
	}
	b.Rate = b.fees.Normal
	b.estimated = true
	return nil
}

// warnings are for the user, each once.
type warnings []string

func (w *warnings) addf(format string, a ...any) {
	warning := fmt.Sprintf(format, a...)
	if !slices.Contains(*w, warning) {
		*w = append(*w, warning)
	}
}
