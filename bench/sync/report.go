package main

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/spvnode/spvnode/internal/text/chart"
	"github.com/spvnode/spvnode/internal/text/units"
)

func (m metric) String() string {
	return [metrics]string{
		"time", "processor time", "bytes received", "bytes both ways", "peak memory", "disk", "round trips",
		"filters a block",
	}[m]
}

func (m metric) format(value float64) string {
	switch {
	case value == 0:
		return "-"
	case m == roundTrips:
		return units.Approx(value)
	case m == filtersPerBlock:
		return fmt.Sprintf("%.2f", value)
	case m != elapsed && m != processor:
		return units.Bytes(int64(value))
	case value < 1e9:
		return units.Approx(value/1e6) + " ms"
	}
	return units.Approx(value/1e9) + " s"
}

func (t target) format(figure float64) string {
	if t.absolute {
		return t.metric.format(figure)
	}
	return fmt.Sprintf("%.3fx", figure)
}

func (t target) String() string {
	switch {
	case t.absolute:
		return fmt.Sprintf("%v %s %s", t.metric, t.bound, t.metric.format(t.limit))
	case t.everyRun:
		return fmt.Sprintf("%v %s %gx in every run", t.metric, t.bound, t.limit)
	case t.bound == atLeast:
		return fmt.Sprintf("%v %s %gx less", t.metric, t.bound, t.limit)
	}
	return fmt.Sprintf("%v %s %gx", t.metric, t.bound, t.limit)
}

// judge returns a target's figure, and false if the row has none.
func (r result) judge(t target) (spread, bool) {
	if r.err != nil || r.pairs[0][0][t.metric] == 0 {
		return spread{}, false
	}
	return r.spreadOf(t.figure), true
}

func markdown(o options, results []result) string {
	var b strings.Builder
	line := func(cells ...string) { fmt.Fprintf(&b, "| %s |\n", strings.Join(cells, " | ")) }
	head := func(cells ...string) {
		b.WriteString("\n")
		line(cells...)
		b.WriteString(strings.Repeat("|---", len(cells)) + "|\n")
	}
	fmt.Fprintf(&b, "Medians of %s of runs on %s/%s with %s, %s.\n",
		units.Plural(o.pairs, "pair"), runtime.GOOS, runtime.GOARCH,
		units.Plural(runtime.NumCPU(), "core"), runtime.Version())
	if o.scale != 1 {
		fmt.Fprintf(&b, "This run is at scale %g; the targets are set for scale 1.\n", o.scale)
	}

	head("Row", "Work", "Target", "Measured", "Range", "Verdict")
	for _, r := range results {
		name := r.name
		work := r.work
		for _, t := range r.targets {
			s, measured := r.judge(t)
			switch {
			case r.err != nil:
				line(name, work, t.String(), "-", "-", "**failed**")
			case !measured:
				line(name, work, t.String(), "-", "-", "not measured")
			default:
				verdict := "**missed**"
				if t.metBy(t.judged(s)) {
					verdict = "met"
				}
				line(name, work, t.String(), t.format(t.judged(s)), t.format(s.low)+" to "+t.format(s.high), verdict)
			}
			name = ""
			work = ""
		}
	}

	head("Row", "Side", "Time", "Processor time", "Received", "Both ways", "Peak memory", "Disk")
	for _, r := range results {
		if r.err != nil {
			continue
		}
		for i, s := range r.sides {
			cells := []string{r.name, s.name}
			for m := range disk + 1 {
				cells = append(cells, m.format(r.spreadOf(func(pair [2]sample) float64 { return pair[i][m] }).median))
			}
			line(cells...)
		}
	}
	return b.String()
}

// saveChart draws each row's ratios.
func (l *lab) saveChart(results []result) error {
	bars := chart.Bars{
		Title:  "Sync, side by side",
		Axis:   "the first side of a row over the second (median)",
		Series: []string{"measured"},
		Log:    true,
		Format: func(ratio float64) string { return units.Approx(ratio) + "x" },
	}
	for _, r := range results {
		for _, t := range r.targets {
			if s, measured := r.judge(target{metric: t.metric}); measured && !t.absolute && !t.everyRun {
				label := fmt.Sprintf("%s: %v", r.name, t.metric)
				bars.Groups = append(bars.Groups, chart.Group{Label: label, Values: []float64{s.median}})
			}
		}
	}
	if l.chart == "" || len(bars.Groups) == 0 {
		return nil
	}
	var svg bytes.Buffer
	if err := bars.WriteSVG(&svg); err != nil {
		return err
	}
	if err := os.WriteFile(l.chart, svg.Bytes(), 0o644); err != nil {
		return fmt.Errorf("save the chart: %w", err)
	}
	l.logf("the chart is in %s", l.chart)
	return nil
}
