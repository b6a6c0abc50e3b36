package peers

import (
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/chain"
)

func TestPeerBehindAProxyIsAwaitedWhileItsCircuitIsBuilt(t *testing.T) {
	for proxied, want := range map[bool]int{false: 0, true: 1} {
		r := NewSet(nil, Config{Named: []string{"node:8333"}, Proxied: proxied}, time.Unix(1_900_000_000, 0))
		for range 50 {
			r.SetClock(r.Now().Add(time.Second))
		}
		require.Len(t, r.Expected(true), want, "proxied: %v", proxied)
	}
}

func newSet(t *testing.T, cfg Config) *Set {
	c, err := chain.Open(&chaincfg.RegressionNetParams, nil, 0)
	require.NoError(t, err)
	return NewSet(c, cfg, time.Unix(1_900_000_000, 0))
}

func (s *Set) connectReady(addr string) *Peer {
	p := s.Connect(Info{Addr: addr, Named: !s.Discover, Services: wire.SFNodeNetwork | wire.SFNodeBloom})
	p.Stage = TipShown
	return p
}

// pass moves the clock in steps that are no jumps.
func (s *Set) pass(seconds int) {
	for range seconds {
		s.SetClock(s.Now().Add(time.Second))
		s.CheckDeadlines()
	}
}

func TestEveryKindOfRequestHasADeadline(t *testing.T) {
	for name, ask := range map[string]func(*Peer){
		"a block": func(p *Peer) { p.Track(ForBlock) },
		"headers": func(p *Peer) { p.Track(ForHeaders) },
		"a ping":  func(p *Peer) { p.Ping() },
	} {
		s := newSet(t, Config{Named: []string{"a"}})
		p := s.connectReady("a")
		s.pass(60)
		require.Equal(t, Ready, p.State(), name)
		ask(p)
		s.pass(6)
		require.Equal(t, Ready, p.State(), name)
		s.pass(1)
		require.Equal(t, Overdue, p.State(), name)
		s.pass(15)
		require.Equal(t, Leaving, p.State(), name)
	}
}

func TestPongShowsOnlyEarlierRequestsToBeSkipped(t *testing.T) {
	p := newSet(t, Config{}).connectReady("a")
	var requests Pending[string]
	requests.Add(p, chainhash.Hash{1}, "before")
	lost := p.Ping()
	p.Ping()
	requests.Add(p, chainhash.Hash{2}, "after")
	nonce := p.TakeOutbox()[1].(*wire.MsgPing).Nonce

	require.False(t, p.Pong(nonce+1), "that ping was not sent")
	require.Empty(t, requests.CancelSkipped(p))
	require.True(t, p.Pong(nonce))
	require.False(t, lost.Pending(), "a later pong stands for it")
	require.Equal(t, []string{"before"}, requests.CancelSkipped(p))
	require.Equal(t, 1, p.InFlight())
}

func TestPeerThatKeepsHangingUpIsUnreliableUntilItServes(t *testing.T) {
	s := newSet(t, Config{Named: []string{"a"}})
	for range maxFailures {
		p := s.connectReady("a")
		require.Equal(t, Ready, p.State())
		p.Track(ForBlock)
		s.Disconnect(p, io.EOF, Unanswered{})
	}
	p := s.connectReady("a")
	require.Equal(t, Unreliable, p.State())
	for range goodServiceAnswers {
		request := p.Track(ForBlock)
		request.Complete()
	}
	require.Equal(t, Ready, p.State())
}

func TestFilterGoesToMoreStrangersOnlyWhenTooFewServe(t *testing.T) {
	s := newSet(t, Config{Discover: true})
	for i := range maxStrangersShown {
		require.Equal(t, maxStrangersShown-i, s.FilterAllowance(2))
		s.connectReady(fmt.Sprint(i)).NoteSawFilter()
	}
	for len(s.All()) > 1 {
		require.Zero(t, s.FilterAllowance(2))
		s.Disconnect(s.All()[0], io.EOF, Unanswered{})
	}
	require.Equal(t, 1, s.FilterAllowance(2))
}

func TestSilentStrangerIsSentAwayOnlyIfWeAreOnline(t *testing.T) {
	for _, online := range []bool{true, false} {
		s := newSet(t, Config{Discover: true})
		silent := s.connectReady("silent")
		idle := s.connectReady("idle")
		silent.Track(ForBlock)
		for !silent.Gone() {
			s.pass(1)
			if online && idle.Pong(idle.requests.lastPing) {
				idle.NoteMessage(0, true)
			}
		}
		require.Equal(t, online, silent.SentAway())
	}
}
