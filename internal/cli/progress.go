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
func (in *invocation) showProgress(b backend) (hide func()) {
	if in.console.width() == 0 {
		return func() {}
	}
	var drawing sync.WaitGroup
	done := make(chan struct{})
	drawing.Go(func() {
		defer in.console.setBar("")
		var p progress
		for {
			select {
			case <-done:
				return
			case now := <-time.After(redrawInterval):
				if st, err := b.Status(); err == nil {
					in.console.setBar(p.render(st, now, in.console.width()))
				}
			}
		}
	})
	return func() {
		close(done)
		drawing.Wait()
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

// render returns a line that is narrower than width, so that it never wraps.
func (p *progress) render(st spvnode.Status, now time.Time, width int) string {
	phase, from, position := "Scanning", max(st.ScanFrom-1, 0), st.Scanned
	if st.Height < st.Target && (st.Watches == 0 || st.Scanned <= from) {
		phase, from, position = "Headers", 0, st.Height
	}
	switch {
	case st.Synced:
		*p = progress{}
		return ""
	case len(st.Peers) == 0:
		return clip("Looking for peers...", width-1)
	case position >= st.Target:
		return clip("Waiting for peers to answer...", width-1)
	}
	position = max(position, from)
	share := float64(position-from) / float64(max(st.Target-from, 1))
	head := fmt.Sprintf("%s %3d%%", phase, int(100*share))
	figures := []string{units.Count(position) + "/" + units.Count(st.Target)}
	if rate := p.rate(phase, sample{now, position}); rate > 0 {
		left := time.Duration(float64(st.Target-position) / rate * float64(time.Second))
		figures = append(figures, units.Approx(rate)+"/s", formatLeft(left)+" left")
	}
	tail := strings.Join(append(figures, units.Bytes(st.BytesReceived)), "  ")

	const figuresWidth, narrowestBar, widestBar = 50, 5, 40
	cells := min(width-len(head)-max(len(tail), figuresWidth)-len(" []  "), widestBar)
	if cells < narrowestBar {
		return clip(head+"  "+tail, width-1)
	}
	filled := int(share * float64(cells))
	return head + " [" + strings.Repeat("=", filled) + strings.Repeat(" ", cells-filled) + "] " + tail
}

// rate adds a sample and returns the recent blocks a second, or 0 if unknown.
func (p *progress) rate(phase string, s sample) float64 {
	if n := len(p.samples); phase != p.phase || n > 0 && s.position < p.samples[n-1].position {
		*p = progress{phase: phase}
	}
	p.samples = slices.DeleteFunc(append(p.samples, s), func(old sample) bool { return s.at.Sub(old.at) > rateWindow })
	first := p.samples[0]
	if s.position == first.position {
		return 0
	}
	return float64(s.position-first.position) / s.at.Sub(first.at).Seconds()
}

func formatLeft(d time.Duration) string {
	if d >= time.Hour {
		return strings.TrimSuffix(d.Round(time.Minute).String(), "0s")
	}
	return max(d.Round(time.Second), time.Second).String()
}

func clip(ascii string, width int) string { return ascii[:max(min(len(ascii), width), 0)] }
