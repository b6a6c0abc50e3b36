package spend

import (
	"fmt"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
)

func byTimelock(number uint32) Options { return Options{Rate: 2000, Timelock: number} }

// signAs checks that the cosigners complete a draft, at its rate and at most 2% more.
func (f *fixture) signAs(d *Draft, cosigners ...int) *wire.MsgTx {
	f.t.Helper()
	var copies [][]byte
	for _, cosigner := range cosigners {
		copies = append(copies, f.keys.Sign(d.PSBT, cosigner))
	}
	tx, err := f.finish(copies...)
	require.NoError(f.t, err)
	_, vsize := f.paidBy(tx)
	require.InEpsilon(f.t, 0.99*float64(d.VSize), vsize, 0.011)
	return tx
}

func TestLianasPlainAndRecoveryPaths(t *testing.T) {
	for _, kind := range []signer.Kind{
		"wsh(or_d(multi(2,@0,@1),and_v(v:pkh(@2),older(20))))",
		"sh(wsh(or_d(multi(2,@0,@1),and_v(v:pkh(@2),older(20)))))",
		"tr(" + signer.Unspendable + ",{multi_a(2,@0,@1),and_v(v:pk(@2),older(20))})",
	} {
		t.Run(kind.Name(), func(t *testing.T) {
			f := newFixture(t, kind)
			old := f.receive(1e6, 19)
			f.receive(2e6, 3)

			plain := f.spend(pay(100_000), at(2))
			require.Empty(t, plain.Warnings)
			require.Equal(t, f.keys.Address(1, 0), changeOf(plain).Address)
			require.Equal(t, 2, plain.Inputs[0].Needed)
			require.Len(t, plain.Inputs[0].Missing, 2)
			f.signAs(plain, 0, 1)
			f.cannotFinish("lacks 1 signature, of "+f.keys.Fingerprint(1), f.keys.Sign(plain.PSBT, 0), f.keys.Sign(plain.PSBT, 2))

			f.refuses("0.01000000 BTC in 1 coin is time-locked for 1 block more", pay(100_000), byTimelock(20))
			f.refuses("has no path with the timelock 19 (it has older(20))", pay(100_000), byTimelock(19))
			f.pass(1)
			recovery := f.spend(payAll, byTimelock(20))
			require.Equal(t, []wire.OutPoint{old}, coinsOf(recovery))
			warned(t, recovery.Summary, "not everything is spent.* for 16 blocks more")
			require.Equal(t, 1, recovery.Inputs[0].Needed)

			tx, err := f.finish(f.keys.Sign(recovery.PSBT, 2))
			require.NoError(t, err)
			require.GreaterOrEqual(t, f.packageRate(tx), 2.0)
			faster := f.bump(f.submit(tx), BumpOptions{TakeFrom: shop})
			_, err = f.finish(f.keys.Sign(faster.PSBT, 2))
			require.NoError(t, err, "a bump keeps the path")

			f.pass(-1)
			warned(t, f.explain(faster.PSBT), "cannot be mined until after block 1,001")
		})
	}
}

func TestEachKindOfTimelockOpensWithTheRightBlock(t *testing.T) {
	const tenPeriods = wire.SequenceLockTimeIsSeconds | 10 // 85 minutes
	// The median time is that of the sixth block from the tip.
	medianTime := uint32(noon.Add(-50 * time.Minute).Unix())
	for lock, blocksToWait := range map[string]int32{
		"older(1)":                             0,
		"older(4)":                             3,
		fmt.Sprintf("older(%d)", tenPeriods):   8,
		fmt.Sprintf("after(%d)", tip):          0,
		fmt.Sprintf("after(%d)", tip+2):        2,
		fmt.Sprintf("after(%d)", medianTime-1): 0,
		fmt.Sprintf("after(%d)", medianTime):   1,
	} {
		t.Run(lock, func(t *testing.T) {
			f := newFixture(t, signer.Kind("wsh(and_v(v:pk(@0),"+lock+"))"))
			f.receive(1e6, 1)
			for range blocksToWait {
				f.refuses("is time-locked", pay(100_000), at(2))
				f.pass(1)
			}
			for range 30 { // some have an earlier lock time
				d := f.spend(pay(100_000), at(2))
				require.Empty(t, d.Warnings)
				f.signAs(d, 0)
			}
		})
	}
}

func TestAnUnconfirmedCoinHasNotBegunItsTimelock(t *testing.T) {
	f := newFixture(t, "wsh(and_v(v:pk(@0),older(1)))")
	f.refuses("time-locked from the block that confirms it", payAll, at(2), f.receive(1e6, 0))
}
