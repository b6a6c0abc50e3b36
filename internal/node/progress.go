package node

import (
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/text/advice"
)

// problemAfter is how long a scan must stand still for [State.Problem] to explain why.
const problemAfter = 5 * time.Second

// Synced reports whether nothing is missing for the named wallet, or for any if name
// is empty. Without a run, that is as of the last sync.
func (s *State) Synced(name string) bool { return s.Scanner.Synced(name) }

// Following reports whether the tip can be trusted, and at least some of what is
// watched is scanned up to it. Without a run, that is as of the last sync.
func (s *State) Following() bool { return s.Scanner.Following() }

// Covers reports whether script is watched, and nothing is missing for it.
func (s *State) Covers(script []byte) bool { return s.Scanner.Covers(script) }

// Fresh reports whether a running node's peers have nothing more to tell.
func (s *State) Fresh() bool { return s.Running() && s.Scanner.Done() }

// Problem says why the node is neither synced nor getting there, or returns "".
func (s *State) Problem() string {
	if s.Running() && !s.Synced("") && !s.Fresh() && s.Scanner.Idle() > problemAfter {
		return advice.Text(s.Scanner.Obstacle())
	}
	return s.Scanner.Shortfall()
}

// stall returns why the run has made no progress for its timeout, or nil if it has.
func (s *State) stall() error {
	if s.Scanner.Idle() <= s.run.options.Timeout {
		return nil
	}
	return s.Scanner.Obstacle()
}

func (s *State) caughtUp() bool { return s.Scanner.ChainDone() || s.Synced("") }

// syncIsOver reports whether Sync should return, and with what.
func (s *State) syncIsOver() (bool, error) {
	stall := s.stall()
	switch {
	case s.Scanner.Done():
		return true, nil
	case stall != nil && s.caughtUp(): // over no more than what the wallet can do without
		return true, nil
	case s.Scanner.Hopeless() && s.Scanner.Unserved():
		return true, kindError{kind: ErrUnserved, cause: s.Scanner.Obstacle()}
	case s.Scanner.Hopeless():
		return true, s.Scanner.Obstacle()
	case stall != nil:
		return true, fmt.Errorf("no progress for %v: %w", s.run.options.Timeout, stall)
	}
	return false, nil
}

// whyStuck says why the scan is unfinished, if waiting has not helped or cannot.
func (s *State) whyStuck() string {
	if s.Scanner.Hopeless() || (s.stall() != nil && !s.caughtUp()) {
		return advice.Text(s.Scanner.Obstacle())
	}
	return ""
}
