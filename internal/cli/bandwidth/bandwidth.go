// Package bandwidth compares what the modes cost for one wallet.
//
// [Compare] syncs the wallet from nothing in each mode, and checks that all found
// one ledger. Its [Report] marshals to JSON, and also makes a table or a chart.
package bandwidth

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spvnode/spvnode"
)

// A Measurer syncs a wallet into a scratch store, as [spvnode.Node.Measure] does.
type Measurer interface {
	Measure(context.Context, spvnode.SyncOptions) (spvnode.Measurement, error)
}

// A Plan says what to measure.
type Plan struct {
	Options spvnode.SyncOptions // but for their mode and rate
	Modes   []spvnode.Mode      // among full, compact and bloom; all if empty
	Rates   []float64           // one bloom sync for each

	Starting func(name string) // told of each sync; may be nil
}

// A Report is the outcome of a [Plan].
type Report struct {
	Runs    []Run  `json:"runs"`
	Skipped []Skip `json:"skipped"`
	Agree   bool   `json:"ledgers_agree"`
}

// A Run is one sync.
type Run struct {
	Mode spvnode.Mode `json:"mode"`
	Rate *float64     `json:"fp"` // nil except in bloom mode
	spvnode.Traffic
	Seconds float64 `json:"seconds"`

	// FalsePositives are transactions in bloom mode and blocks in compact mode.
	// Expected is nil for bloom unless a full sync has shown how many elements a
	// transaction has. FollowOns are not chance, so they count in neither.
	FalsePositives int64    `json:"false_positives"`
	Expected       *float64 `json:"expected_false_positives"`
	FollowOns      int64    `json:"follow_ons"`

	// Saving is how many times fewer bytes were received than in full mode; nil
	// if that was not measured.
	Saving *float64 `json:"saving"`

	Height       int32  `json:"height"`
	Transactions int    `json:"transactions"`
	Confirmed    int64  `json:"confirmed_sat"`
	Ledger       string `json:"ledger"`
}

// A Skip is a mode that the peers do not serve.
type Skip struct {
	Mode   spvnode.Mode `json:"mode"`
	Reason string       `json:"reason"`
}

// Name is the run's mode, with its rate if it has one.
func (r Run) Name() string {
	if r.Rate == nil {
		return string(r.Mode)
	}
	return fmt.Sprintf("%s %s", r.Mode, formatRate(*r.Rate))
}

// Compare carries out the plan, one sync after another. Ledgers that differ are no
// error here: see [Report.Err].
func Compare(ctx context.Context, node Measurer, plan Plan) (Report, error) {
	report := Report{Runs: []Run{}, Skipped: []Skip{}}
	var full *spvnode.Measurement
	for _, run := range plan.runs() {
		if slices.ContainsFunc(report.Skipped, func(s Skip) bool { return s.Mode == run.Mode }) {
			continue
		}
		if plan.Starting != nil {
			plan.Starting(run.Name())
		}
		m, err := node.Measure(ctx, plan.options(run))
		switch {
		case errors.Is(err, spvnode.ErrUnserved):
			report.Skipped = append(report.Skipped, Skip{Mode: run.Mode, Reason: err.Error()})
			continue
		case err != nil:
			return report, err
		case run.Mode == spvnode.Full:
			full = &m
		}
		run.record(m, full)
		report.Runs = append(report.Runs, run)
	}
	if len(report.Runs) == 0 {
		return report, fmt.Errorf("nothing could be measured: %s", report.Skipped[0].Reason)
	}
	report.Agree = !slices.ContainsFunc(report.Runs, func(r Run) bool { return r.Ledger != report.Runs[0].Ledger })
	return report, nil
}

// runs lists the syncs to make, full first as the others are compared with it.
func (p Plan) runs() (runs []Run) {
	for _, mode := range []spvnode.Mode{spvnode.Full, spvnode.Compact, spvnode.Bloom} {
		switch {
		case len(p.Modes) > 0 && !slices.Contains(p.Modes, mode):
		case mode == spvnode.Bloom:
			for _, rate := range p.Rates {
				runs = append(runs, Run{Mode: mode, Rate: &rate})
			}
		default:
			runs = append(runs, Run{Mode: mode})
		}
	}
	return runs
}

func (p Plan) options(run Run) spvnode.SyncOptions {
	opts := p.Options
	opts.Mode = run.Mode
	if run.Rate != nil {
		opts.FalsePositiveRate = *run.Rate
	}
	return opts
}

func (r *Run) record(m spvnode.Measurement, full *spvnode.Measurement) {
	r.Traffic = m.Traffic
	r.Seconds = m.Seconds
	r.FalsePositives = m.Work.FalsePositives
	r.FollowOns = m.Work.FollowOns
	r.Height = m.Height
	r.Transactions = m.Transactions
	r.Confirmed = m.Balance.Confirmed
	r.Ledger = m.Ledger
	switch {
	case r.Mode == spvnode.Compact:
		r.Expected = new(m.FalseMatchChances)
	case r.Mode == spvnode.Bloom && full != nil:
		r.Expected = new(m.FalseMatchChances * full.TrialsPerTx)
	}
	if full != nil {
		r.Saving = new(float64(full.BytesReceived) / float64(max(m.BytesReceived, 1)))
	}
}

// Err says why the report cannot be trusted, if the ledgers differ.
func (r Report) Err() error {
	switch {
	case r.Agree:
		return nil
	case slices.ContainsFunc(r.Runs, func(run Run) bool { return run.Height != r.Runs[0].Height }):
		return errors.New("the ledgers differ, and the chain grew between the syncs: measure again")
	}
	return errors.New("the ledgers differ, so a peer left transactions out: " +
		"check it with `spvnode sync --audit`, or use another")
}
