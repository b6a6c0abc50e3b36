package spend

import (
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/wallet"
)

// afterFirstRead has the ledger change while a draft is being built.
func (f *fixture) afterFirstRead(change func()) {
	read := f.Read
	f.Read = func(use func(*State)) error {
		f.Read = read
		defer change()
		return read(use)
	}
}

func TestADraftSeesTheCoinsOfOneMoment(t *testing.T) {
	f := newFixture(t, signer.WPKH)
	coins := []wire.OutPoint{f.receive(1e6, 20), f.receive(2e6, 10)}
	f.afterFirstRead(func() {
		require.NoError(t, f.Ledger.Rewind(tip-15, noon))
		f.receive(4e6, 30)
	})
	require.ElementsMatch(t, coins, coinsOf(f.spend(payAll, at(1))))
}

func TestADraftFailsIfItsWatchIsRemovedMeanwhile(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	f.afterFirstRead(func() { require.NoError(t, f.Ledger.Remove(func(wallet.Watch) bool { return true })) })
	f.refuses("try again", payAll, at(1))
}
