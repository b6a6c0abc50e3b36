package main

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
)

// A metric is something measured in a run: nanoseconds, bytes or a count.
type metric int

const (
	elapsed metric = iota
	processor
	received
	exchanged // bytes both ways
	memory
	disk
	roundTrips
	filtersPerBlock
	metrics
)

// A sample is one run's metrics. Zero stands for not measured.
type sample [metrics]float64

// A side is one of the two things that a row compares.
type side struct {
	name   string
	run    func(context.Context) (sample, error) // fails on a wrong ledger
	byHand string                                // the commands, for -serve
}

// A contest is a row made ready. Ratios are the first side over the second.
type contest struct {
	work  string
	sides [2]side
}

type result struct {
	row
	contest
	pairs [][2]sample
	err   error
}

func (l *lab) measure(ctx context.Context, row row) result {
	r := result{row: row}
	if r.contest, r.err = row.prepare(ctx, l); r.err != nil {
		return r
	}
	debug.FreeOSMemory() // or the garbage of building a chain is collected during the runs
	first := 1
	if l.warmUp {
		first = 0
	}
	for number := first; number <= l.pairs; number++ {
		var pair [2]sample
		for _, turn := range []int{number % 2, 1 - number%2} {
			if pair[turn], r.err = r.sides[turn].run(ctx); r.err != nil {
				r.err = fmt.Errorf("%s: %w", r.sides[turn].name, r.err)
				return r
			}
		}
		step := "warm-up"
		if number > 0 {
			step = fmt.Sprintf("pair %d of %d", number, l.pairs)
			r.pairs = append(r.pairs, pair)
		}
		l.logf("%s, %s: %s %s, %s %s", row.name, step,
			r.sides[0].name, elapsed.format(pair[0][elapsed]), r.sides[1].name, elapsed.format(pair[1][elapsed]))
	}
	return r
}

// A spread is a figure over all the pairs.
type spread struct{ median, low, high float64 }

func (r result) spreadOf(figure func(pair [2]sample) float64) spread {
	var values []float64
	for _, pair := range r.pairs {
		values = append(values, figure(pair))
	}
	slices.Sort(values)
	last := len(values) - 1
	return spread{median: (values[last/2] + values[(last+1)/2]) / 2, low: values[0], high: values[last]}
}

// A bound says how a figure must compare with its limit.
type bound string

const (
	atMost  bound = "at most"
	under   bound = "under"
	atLeast bound = "at least"
)

// A target limits the ratio of a metric between the sides. With atLeast, that is
// the second side over the first: so many times as fast, or as small.
type target struct {
	metric metric
	bound  bound
	limit  float64
	// absolute limits the first side's own figure instead.
	absolute bool
	// everyRun puts the limit on the highest figure, and not on the median.
	everyRun bool
}

// judged returns the one of a spread's figures that the limit applies to.
func (t target) judged(s spread) float64 {
	if t.everyRun {
		return s.high
	}
	return s.median
}

func (t target) figure(pair [2]sample) float64 {
	switch {
	case t.absolute:
		return pair[0][t.metric]
	case t.bound == atLeast:
		return pair[1][t.metric] / pair[0][t.metric]
	}
	return pair[0][t.metric] / pair[1][t.metric]
}

func (t target) metBy(figure float64) bool {
	switch t.bound {
	case atMost:
		return figure <= t.limit
	case under:
		return figure < t.limit
	}
	return figure >= t.limit
}
