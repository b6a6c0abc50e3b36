package spend

import (
	"context"
	"errors"
	"fmt"
	"slices"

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

// newBuilder copies the wallet, and in the same read what more adds.
func (w *Wallet) newBuilder(ctx context.Context, o Options, more func(*snapshot, *State)) (*builder, error) {
	b := &builder{Options: o, inputTypes: make(map[inputTypeKey]*inputType), costs: make(map[*ledgerTx]cost)}
	var coins ledger.CoinSnapshot
	var branches []*branch
	var err error
	b.snapshot, err = w.newSnapshot(ctx, func(sn *snapshot, s *State) {
		coins = s.Ledger.View(w.Name, sn.height).CoinSnapshot()
		branches = s.branchesOf(w.Name)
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
	b.accounts = newAccounts(branches)
	b.holdings, err = b.readHoldings(ctx, coins)
	return b, err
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
