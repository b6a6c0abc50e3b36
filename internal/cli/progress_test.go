package cli

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
)

func scanning(height, scanned int32) spvnode.Status {
	return spvnode.Status{Watches: 1, ScanFrom: 1001, Height: height, Scanned: scanned, Target: 3000, Peers: []spvnode.Peer{{}}}
}

func TestBarShowsTheScanWithItsRecentRate(t *testing.T) {
	var p progress
	at := func(second int64, st spvnode.Status) string { return p.render(st, time.Unix(second, 0), 80) }
	require.Contains(t, at(0, scanning(600, 600)), "Headers  20%")
	require.Equal(t, "Scanning   0% [            ] 1,000/3,000  0 B", at(1, scanning(3000, 1000)))
	require.Equal(t, "Scanning  50% [======      ] 2,000/3,000  500/s  2s left  0 B", at(3, scanning(3000, 2000)))
	require.Contains(t, at(13, scanning(3000, 2001)), "0.1/s  2h47m left")
	require.NotContains(t, at(14, scanning(3000, 1500)), "/s", "a rescan starts the rate anew")
	require.Empty(t, at(15, spvnode.Status{Synced: true}))
}

func TestBarNeverWraps(t *testing.T) {
	var p progress
	for width := 1; width < 200; width++ {
		require.Less(t, len(p.render(scanning(3000, 1000+int32(width)), time.Unix(int64(width), 0), width)), width)
	}
}

func TestWarningsGoAboveTheBarAsText(t *testing.T) {
	var screen strings.Builder
	c := &console{w: &screen}
	log := slog.New(logHandler{console: c})
	c.setBar("BAR")
	log.Info("only with --verbose")
	log.With("peer", "a\x1b[2J").Warn("two\nlines")
	c.setBar("")
	require.Equal(t, eraseLine+"BAR"+eraseLine+`warning: two\nlines peer=a\x1b[2J`+"\nBAR"+eraseLine, screen.String())
}
