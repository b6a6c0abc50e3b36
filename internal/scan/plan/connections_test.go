package plan

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

func TestConnections(t *testing.T) {
	longScan := func(_ *Snapshot, n *Needs) {
		n.BlocksLeft = 100_000
		n.TimeLeft = time.Hour
		n.SinceLongScan = 0
	}
	behind := func(n *Needs, i int, d time.Duration) {
		n.Strangers[i].State = peers.Behind
		n.Strangers[i].BehindFor = d
	}
	for _, test := range []struct {
		name      string
		strangers int // the first is the quickest
		change    func(*Snapshot, *Needs)
		want      int
		drop      peers.ID
	}{
		{name: "four follow the tip", strangers: 4, want: 4},
		{name: "a long scan gets more", strangers: 4, change: longScan, want: 12},
		{name: "it swaps the slowest", strangers: 12, change: longScan, want: 12, drop: 12},
		{name: "but not before the newest is measured", strangers: 12, want: 12, change: func(s *Snapshot, n *Needs) {
			longScan(s, n)
			n.Strangers[3].Age = time.Second
		}},
		{name: "nor once no newcomer may see the filter", strangers: 8, want: 8, change: func(s *Snapshot, n *Needs) {
			longScan(s, n)
			n.Method = coverage.Merkle
			s.FilterAllowance = 0
			for _, p := range n.Strangers {
				p.MaySeeFilter = true
			}
		}},
		{name: "afterwards the slowest go", strangers: 6, want: 4, drop: 6},
		{name: "but those that know the wallet stay", strangers: 6, want: 4, drop: 5, change: func(_ *Snapshot, n *Needs) {
			n.Strangers[5].MaySeeFilter = true
		}},
		{name: "one that has just fallen behind stays", strangers: 4, want: 4, change: func(_ *Snapshot, n *Needs) {
			behind(n, 0, time.Minute)
		}},
		{name: "after two minutes it is replaced", strangers: 4, want: 4, drop: 1, change: func(_ *Snapshot, n *Needs) {
			behind(n, 0, 121*time.Second)
		}},
		{name: "more are tried when too few can answer", strangers: 4, want: 6, change: func(_ *Snapshot, n *Needs) {
			for i := range 3 {
				behind(n, i, 20*time.Second)
			}
		}},
		{name: "one more is tried when no block comes", strangers: 4, want: 5, change: func(_ *Snapshot, n *Needs) {
			n.SinceNewBlock = 31 * time.Minute
		}},
		{name: "and then another", strangers: 5, want: 5, drop: 2, change: func(_ *Snapshot, n *Needs) {
			n.SinceNewBlock = 40 * time.Minute
			n.Strangers[1].Age = 6 * time.Minute
		}},
		{name: "even beyond the user's limit", strangers: 2, want: 3, change: func(s *Snapshot, n *Needs) {
			n.SinceNewBlock = 31 * time.Minute
			s.MaxPeers = 2
		}},
		{name: "nobody goes for being slow to hear of the next", strangers: 5, want: 4, change: func(_ *Snapshot, n *Needs) {
			behind(n, 0, time.Second)
		}},
		{name: "the user's limit holds in a long scan", strangers: 2, want: 2, change: func(s *Snapshot, n *Needs) {
			longScan(s, n)
			s.MaxPeers = 2
		}},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := snapshot()
			for i := 1; i <= test.strangers; i++ {
				s.Peers = append(s.Peers, stranger(peers.ID(i), time.Duration(i)*ms))
			}
			needs := Needs{Method: coverage.Filter, SinceLongScan: time.Hour}
			for i := range s.Peers {
				needs.Strangers = append(needs.Strangers, Stranger{Peer: &s.Peers[i]})
			}
			if test.change != nil {
				test.change(s, &needs)
			}
			decision := Connections(s, needs)
			require.Equal(t, test.want, decision.Want)
			require.Equal(t, test.drop, decision.Drop)
		})
	}
}
