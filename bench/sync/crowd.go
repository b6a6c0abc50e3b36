package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/testkit/crowd"
)

// crowdRows are first syncs among honest peers that differ sixteenfold in speed.
func crowdRows() []row {
	within := func(ratio float64) target { return target{metric: elapsed, bound: atMost, limit: ratio} }
	compactTargets := []target{
		within(1.5),
		{metric: elapsed, bound: atMost, limit: 2.5, everyRun: true},
		{metric: filtersPerBlock, bound: atMost, limit: 1.1, absolute: true},
	}
	return []row{
		{name: "crowd-compact", prepare: crowdSync{mode: "compact", payments: 60}.prepare, targets: compactTargets},
		{name: "crowd-named", prepare: crowdSync{mode: "compact", payments: 60, named: true}.prepare, targets: compactTargets},
		{name: "crowd-bloom", prepare: crowdSync{mode: "bloom", payments: 60}.prepare, targets: []target{within(2)}},
		{name: "crowd-six", prepare: crowdSync{mode: "bloom", payments: 6}.prepare, targets: []target{within(1.3)}},
		{name: "crowd-neutrino", prepare: crowdAgainstNeutrino, targets: []target{within(1)}, slow: true},
	}
}

func (l *lab) crowdWorld(ctx context.Context, payments int) (*world, error) {
	p := l.scaledPlan(crowd.Chain(payments))
	p.scripted = crowd.Size
	p.crowd = true
	return l.world(ctx, p)
}

// onePerPace returns eight peers of a crowd.
func (w *world) onePerPace() []string { return w.peers[:len(crowd.Paces)] }

// A crowdSync is measured against the crowd's yardstick.
type crowdSync struct {
	mode     string
	payments int
	named    bool // it is given eight peers, and discovers none
}

func (c crowdSync) prepare(ctx context.Context, l *lab) (contest, error) {
	w, err := l.crowdWorld(ctx, c.payments)
	if err != nil {
		return contest{}, err
	}
	flags := []string{"--mode", c.mode}
	var named []string
	peers := "24 uneven peers, by discovery"
	if c.named {
		named = w.onePerPace()
		peers = "eight uneven named peers"
	} else {
		for _, peer := range w.peers {
			flags = append(flags, "--seed", peer)
		}
	}
	answers := int(w.truth.Height)
	if c.mode == "bloom" {
		answers *= 2
	}
	return contest{
		work: fmt.Sprintf("A %s sync of %s with %d payments from %s, against eight average peers kept busy",
			c.mode, w.size(), c.payments, peers),
		sides: [2]side{l.descriptorSync("spvnode", w, named, flags...), calculated("yardstick", crowd.Yardstick(answers))},
	}, nil
}

// calculated is a side that runs nothing, and stands for a time known beforehand.
func calculated(name string, duration time.Duration) side {
	return side{name: name + " (calculated)", run: func(context.Context) (sample, error) {
		return sample{elapsed: float64(duration)}, nil
	}}
}

func crowdAgainstNeutrino(ctx context.Context, l *lab) (contest, error) {
	w, err := l.crowdWorld(ctx, 60)
	if err != nil {
		return contest{}, err
	}
	file, err := l.addressFile(w, lookAhead)
	command := syncCommand(w.onePerPace(), "--mode", "compact")
	return contest{
		work: fmt.Sprintf("A compact sync of %d addresses over %s from eight uneven named peers, against neutrino",
			lookAhead, w.size()),
		sides: [2]side{
			l.firstSync("spvnode", w, []string{"watch", "import", file}, command),
			l.neutrino(w, file, w.onePerPace()),
		},
	}, err
}
