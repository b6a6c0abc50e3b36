package plan

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
)

const (
	tip = 10_000
	ms  = time.Millisecond
)

// named returns a peer that offers everything. With 0, its speed is not measured.
func named(id peers.ID, perAnswer time.Duration) Peer {
	return Peer{
		ID:              id,
		Identity:        fmt.Sprint("peer", id),
		Named:           true,
		State:           peers.Ready,
		Speed:           peers.Speed{PerAnswer: perAnswer, MaxDepth: 3000},
		Age:             time.Hour,
		Methods:         coverage.AnyMethod,
		MaySeeFilter:    true,
		KnowsWallet:     true,
		HeightsNow:      coverage.Between(1, tip),
		HeightsExpected: coverage.Above(0),
		Merkle:          MerkleLoad{MaxDepth: 3000, Parts: 1, AnswersPerConnection: math.MaxInt},
	}
}

func stranger(id peers.ID, perAnswer time.Duration) Peer {
	p := named(id, perAnswer)
	p.Named = false
	p.MaySeeFilter = false
	p.KnowsWallet = false
	return p
}

// snapshot returns one small wallet in auto mode, for which nothing is searched.
func snapshot(list ...Peer) *Snapshot {
	return &Snapshot{
		Settings:   Settings{Methods: coverage.Merkle | coverage.Filter, MaxPeers: DefaultMaxPeers},
		Network:    Network{Peers: list, FilterAllowance: 8},
		Tip:        tip,
		Groups:     []Group{{ID: 1, Heights: coverage.Between(1, tip), Size: 200}},
		Costs:      Costs{Capacity: bip37.CapacityAt(1e-5), BlockSize: 1e6},
		FilterRoom: 1000,
	}
}

func (s *Snapshot) searched(to int32, by ...string) {
	run := coverage.Run{Range: coverage.Between(1, to), Evidence: coverage.Evidence{Merkle: by}}
	s.Groups[0].Runs = coverage.Runs{run}
}

var methodNames = map[coverage.Method]string{coverage.Merkle: "merkle", coverage.Filter: "filter", coverage.Whole: "whole"}

// giveOut calls Next until nothing is left, and notes each assignment as the scanner would.
func giveOut(t *testing.T, s *Snapshot) []string {
	s.Policy = Policy(s)
	var given []string
	for a, ok := Next(s); ok; a, ok = Next(s) {
		require.Less(t, len(given), 20, "the plan does not end: %v", given)
		p := &s.Peers[a.Peer-1]
		p.InFlight += a.Len()
		text := fmt.Sprintf("%d %s %d-%d", a.Peer, methodNames[a.Method], a.From, a.To)
		switch {
		case len(a.Groups) == 0:
			given = append(given, fmt.Sprintf("%d trial", a.Peer))
			continue
		case a.Urgent:
			text += " urgent"
		}
		given = append(given, text)
		s.InFlight = append(s.InFlight, a.Task)
		switch a.Method {
		case coverage.Merkle:
			p.Merkle.Backlog += a.Len()
			if !p.MaySeeFilter {
				s.FilterAllowance--
			}
			p.MaySeeFilter = true
			p.KnowsWallet = true
		case coverage.Filter:
			s.FilterRoom = 0
		default:
			s.WholeBacklog += a.Len()
		}
	}
	return given
}

func TestNext(t *testing.T) {
	for _, test := range []struct {
		name   string
		peers  []Peer
		change func(*Snapshot)
		want   []string
	}{
		{
			name:  "two peers each search everything, a second of work at a time",
			peers: []Peer{named(1, 10*ms), named(2, 100*ms)},
			want:  []string{"1 merkle 1-104", "2 merkle 1-14"},
		},
		{
			name:   "nothing is asked when nothing is missing",
			peers:  []Peer{named(1, ms), named(2, ms), named(3, ms)},
			change: func(s *Snapshot) { s.searched(tip, "peer1", "peer2") },
		},
		{
			name:   "a peer is not asked to check itself",
			peers:  []Peer{named(1, ms), named(2, 10*ms)},
			change: func(s *Snapshot) { s.searched(tip, "peer1") },
			want:   []string{"2 merkle 1-104"},
		},
		{
			name:   "new blocks go ahead of the check of old ones",
			peers:  []Peer{named(1, 10*ms)},
			change: func(s *Snapshot) { s.searched(tip-2, "gone") },
			want:   []string{"1 merkle 9999-10000 urgent", "1 merkle 1-102"},
		},
		{
			name:   "a new block goes to the two quickest",
			peers:  []Peer{named(1, 90*ms), named(2, ms), named(3, 2*ms)},
			change: func(s *Snapshot) { s.searched(tip-1, "peer1", "peer2") },
			want:   []string{"2 merkle 10000-10000 urgent", "3 merkle 10000-10000 urgent"},
		},
		{
			name:   "an overdue peer gets nothing, and another takes its place",
			peers:  []Peer{named(1, ms), named(2, 2*ms), named(3, 90*ms)},
			change: func(s *Snapshot) { s.searched(tip-1, "peer1", "peer2"); s.Peers[0].State = peers.Overdue },
			want:   []string{"2 merkle 10000-10000 urgent", "3 merkle 10000-10000 urgent"},
		},
		{
			name:   "a peer whose filter is lent to the mempool is not counted on",
			peers:  []Peer{named(1, ms), named(2, 10*ms)},
			change: func(s *Snapshot) { s.CrossCheck = 1; s.Peers[0].Merkle.Paused = true },
			want:   []string{"2 merkle 1-104"},
		},
		{
			name:  "a pruned peer does not search above unsearched blocks",
			peers: []Peer{named(1, 10*ms), named(2, ms)},
			change: func(s *Snapshot) {
				s.Peers[1].HeightsNow.From = tip - 280
			},
			want: []string{"1 merkle 1-104"},
		},
		{
			name:  "with few coins, a long scan is shared in small pieces",
			peers: []Peer{named(1, 10*ms), named(2, 10*ms), named(3, 10*ms), named(4, 10*ms)},
			change: func(s *Snapshot) {
				s.searched(1000, "gone")
			},
			want: []string{"1 merkle 1-8", "2 merkle 9-16", "3 merkle 17-45", "4 merkle 46-74"},
		},
		{
			name:  "with a coin in each block, one peer searches and the rest check",
			peers: []Peer{named(1, 5*ms), named(2, 20*ms), named(3, 20*ms), named(4, 20*ms)},
			change: func(s *Snapshot) {
				s.searched(100, "peer1")
				s.Costs.NoteCoin(1)
			},
			want: []string{"1 merkle 101-154", "2 merkle 1-16", "3 merkle 17-32", "4 merkle 33-48"},
		},
		{
			name:  "strangers are measured before any is shown the filter",
			peers: []Peer{stranger(1, 0), stranger(2, 0), stranger(3, 0)},
			want:  []string{"1 trial", "2 trial", "3 trial"},
		},
		{
			name:   "a searcher gets little while others are measured",
			peers:  []Peer{named(1, ms), named(2, 0), named(3, 0)},
			change: func(s *Snapshot) { s.CrossCheck = 1 },
			want:   []string{"1 merkle 1-29", "2 trial", "3 trial"},
		},
		{
			name:  "a stranger that knows the wallet goes before a slightly quicker one",
			peers: []Peer{stranger(1, 8*ms), stranger(2, 10*ms)},
			change: func(s *Snapshot) {
				s.CrossCheck = 1
				s.searched(tip-1, "gone")
				s.Peers[1].KnowsWallet = true
			},
			want: []string{"2 merkle 10000-10000 urgent"},
		},
		{
			name:   "no more strangers see the filter than are allowed",
			peers:  []Peer{stranger(1, 10*ms), stranger(2, 10*ms)},
			change: func(s *Snapshot) { s.Methods = coverage.Merkle; s.FilterAllowance = 1 },
			want:   []string{"1 merkle 1-104"},
		},
		{
			name:   "with Private no stranger sees it",
			peers:  []Peer{stranger(1, ms), stranger(2, 10*ms)},
			change: func(s *Snapshot) { s.Private = true; s.Peers[0].Methods &^= coverage.Filter },
			want:   []string{"2 filter 1-1000"},
		},
		{
			name:   "a large wallet takes compact filters",
			peers:  []Peer{named(1, ms)},
			change: func(s *Snapshot) { s.Groups[0].Size = 100_000 },
			want:   []string{"1 filter 1-1000"},
		},
		{
			name:   "whole blocks stand in when too few named peers are believed",
			peers:  []Peer{named(1, ms)},
			change: func(s *Snapshot) { s.CrossCheck = 2; s.Named = 2; s.NamedBanned = 1 },
			want:   []string{"1 whole 1-33"},
		},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := snapshot(test.peers...)
			if test.change != nil {
				test.change(s)
			}
			require.Equal(t, test.want, giveOut(t, s))
		})
	}
}

func TestIdlePeerRepeatsTheLastPieceOfASlowOne(t *testing.T) {
	s := snapshot(named(1, 10*ms), named(2, 10*ms), named(3, 10*ms), named(4, 200*ms))
	s.Groups[0].Runs = coverage.Runs{
		{Range: coverage.Between(1, 5000), Evidence: coverage.Evidence{Merkle: []string{"a", "b"}}},
		{Range: coverage.Between(5001, 5010), Evidence: coverage.Evidence{Merkle: []string{"a"}}},
		{Range: coverage.Between(5011, tip), Evidence: coverage.Evidence{Merkle: []string{"a", "b"}}},
	}
	s.InFlight = []Task{{Peer: 4, Method: coverage.Merkle, Range: coverage.Between(5001, 5010), Groups: []int{1}}}
	s.Peers[3].InFlight = 10
	s.Peers[3].Merkle.Backlog = 10
	require.Equal(t, []string{"1 merkle 5001-5008", "2 merkle 5009-5010"}, giveOut(t, s))
}

func TestSharedScanIsSharedToItsEnd(t *testing.T) {
	nearTheEnd := func() *Snapshot {
		s := snapshot(named(1, 2*ms), named(2, 2*ms), named(3, 2*ms))
		s.CrossCheck = 1
		s.searched(tip-100, "gone")
		return s
	}
	require.Equal(t, []string{"1 merkle 9901-10000"}, giveOut(t, nearTheEnd()), "too little to begin sharing")

	s := nearTheEnd()
	for i := range s.Peers {
		p := &s.Peers[i]
		height := tip - 99 + int32(i)
		s.InFlight = append(s.InFlight, Task{
			Peer: p.ID, Method: coverage.Merkle, Range: coverage.Between(height, height), Groups: []int{1},
		})
		p.InFlight = 1
		p.Merkle.Backlog = 1
	}
	require.Equal(t, []string{"1 merkle 9904-9910", "2 merkle 9911-9917", "3 merkle 9918-9924"}, giveOut(t, s))
}

func TestNextLeavesItsSnapshotAsItWas(t *testing.T) {
	build := func() *Snapshot {
		s := snapshot(named(1, 10*ms), stranger(2, 0), stranger(3, ms))
		s.searched(100, "peer1")
		s.Policy = Policy(s)
		return s
	}
	s := build()
	_, ok := Next(s)
	require.True(t, ok)
	require.Equal(t, build(), s)
}
