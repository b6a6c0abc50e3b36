package cli

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	redrawInterval = 125 * time.Millisecond

	// rateWindow is how far back the rate looks: old blocks go by much faster
	// than recent ones, so an average from the start would promise too much.
	rateWindow = 10 * time.Second
)

// showProgress keeps a bar on the terminal, if there is one, whenever the node is
// not synced, until hide is called.
func showProgress(c *console, b backend) (hide func()) {
	if c.width() == 0 {
		return func() {}
	}
	var drawing sync.WaitGroup
	hidden := make(chan struct{})
	drawing.Go(func() { drawProgress(c, b, hidden) })
	return func() {
		close(hidden)
		drawing.Wait()
	}
}

func drawProgress(c *console, b backend, hidden <-chan struct{}) {
	defer c.setBar("")
	var p progress
	for {
		select {
		case <-hidden:
			return
		case now := <-time.After(redrawInterval):
			if status, err := b.Status(); err == nil {
				c.setBar(p.render(status, now, c.width()))
			}
		}
	}
}

// A progress turns a series of statuses into bars.
type progress struct {
	phase   string
	samples []sample // of this phase, within rateWindow
}

type sample struct {
	at       time.Time
	position int32
}

// A phase is a stretch of heights that the bar shows from 0 to 100%.
type phase struct {
	name               string
	from, position, to int32
}

func phaseOf(status spvnode.Status) phase {
	scanStart := max(status.ScanFrom-1, 0)
	scanBegun := status.Watches > 0 && status.Scanned > scanStart
	if status.Height < status.Target && !scanBegun {
		return phase{name: "Headers", position: status.Height, to: status.Target}
	}
	return phase{name: "Scanning", from: scanStart, position: max(status.Scanned, scanStart), to: status.Target}
}

// render returns a line that is narrower than width, so that it never wraps.
func (p *progress) render(status spvnode.Status, now time.Time, width int) string {
	current := phaseOf(status)
	switch {
	case status.Synced:
		*p = progress{}
		return ""
	case len(status.Peers) == 0:
		return clip("Looking for peers...", width-1)
	case current.position >= current.to:
		return clip("Waiting for peers to answer...", width-1)
	}

	figures := []string{units.Count(current.position) + "/" + units.Count(current.to)}
	p.addSample(current.name, sample{at: now, position: current.position})
	if rate := p.rate(); rate > 0 {
		secondsLeft := float64(current.to-current.position) / rate
		left := time.Duration(secondsLeft * float64(time.Second))
		figures = append(figures, units.Approx(rate)+"/s", formatLeft(left)+" left")
	}
	figures = append(figures, units.Bytes(status.BytesReceived))
	share := float64(current.position-current.from) / float64(current.to-current.from)
	return layOutBar(current.name, share, strings.Join(figures, "  "), width)
}

// layOutBar leaves the bar itself out if there is no room for it.
func layOutBar(name string, share float64, figures string, width int) string {
	const (
		figuresWidth = 50 // at least, so that the bar keeps its length as they change
		narrowestBar = 5
		widestBar    = 40
	)
	head := fmt.Sprintf("%s %3d%%", name, int(100*share))
	room := width - len(head) - max(len(figures), figuresWidth) - len(" []  ")
	if room < narrowestBar {
		return clip(head+"  "+figures, width-1)
	}
	cells := min(room, widestBar)
	filled := int(share * float64(cells))
	return head + " [" + strings.Repeat("=", filled) + strings.Repeat(" ", cells-filled) + "] " + figures
}

// addSample starts afresh in a new phase, or when the position goes back.
func (p *progress) addSample(phase string, latest sample) {
	wentBack := len(p.samples) > 0 && latest.position < p.samples[len(p.samples)-1].position
	if phase != p.phase || wentBack {
		*p = progress{phase: phase}
	}
	p.samples = slices.DeleteFunc(p.samples, func(old sample) bool { return latest.at.Sub(old.at) > rateWindow })
	p.samples = append(p.samples, latest)
}

// rate returns the recent blocks a second, or 0 if unknown.
func (p *progress) rate() float64 {
	first := p.samples[0]
	last := p.samples[len(p.samples)-1]
	if last.position == first.position {
		return 0
	}
	return float64(last.position-first.position) / last.at.Sub(first.at).Seconds()
}

func formatLeft(d time.Duration) string {
	if d >= time.Hour {
		return strings.TrimSuffix(d.Round(time.Minute).String(), "0s")
	}
	return max(d.Round(time.Second), time.Second).String()
}

func clip(ascii string, width int) string { return ascii[:max(min(len(ascii), width), 0)] }
