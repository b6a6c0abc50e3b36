package bandwidth

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
)

// fixed has one measurement for each mode. The command's tests measure real ones.
type fixed map[spvnode.Mode]spvnode.Measurement

func (f fixed) Measure(_ context.Context, opts spvnode.SyncOptions) (spvnode.Measurement, error) {
	return f[opts.Mode], nil
}

func measured(received int64, chances, trials float64) (m spvnode.Measurement) {
	m.BytesReceived = received
	m.FalseMatchChances = chances
	m.TrialsPerTx = trials
	m.Work = spvnode.Work{FalsePositives: 11, FollowOns: 4}
	return m
}

func TestExpectationsAndSavingsComeFromTheFullSync(t *testing.T) {
	node := fixed{spvnode.Full: measured(9000, 0, 5), spvnode.Compact: measured(900, 3, 0), spvnode.Bloom: measured(30, 2, 0)}
	report, err := Compare(t.Context(), node, Plan{Rates: []float64{0.001}})
	require.NoError(t, err)
	require.Equal(t, [][]string{
		{"full", "9 kB", "0 B", "0.00 s", "-", "-", "-", "-", "0"},
		{"compact", "900 B", "0 B", "0.00 s", "11", "3.00", "-", "10x", "0"},
		{"bloom 0.001", "30 B", "0 B", "0.00 s", "11", "10.00", "4", "300x", "0"},
	}, report.Table()[1:])

	report, err = Compare(t.Context(), node, Plan{Modes: []spvnode.Mode{spvnode.Bloom}, Rates: []float64{0.001}})
	require.NoError(t, err)
	require.Nil(t, report.Runs[0].Expected)
	require.Nil(t, report.Runs[0].Saving)
}

func TestANewBlockIsNotBlamedOnThePeer(t *testing.T) {
	report := Report{Runs: []Run{{Height: 5}, {Height: 6}}}
	require.ErrorContains(t, report.Err(), "the chain grew")
}
