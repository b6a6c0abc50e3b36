package node

import (
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// problemAfter is how long a scan must stand still for [State.Problem] to explain why.
const problemAfter = 5 * time.Second

// Synced reports whether nothing is missing for the named wallet, or for any if name
// is empty. Without a run, that is as of the last sync.
func (s *State) Synced(name string) bool { return s.Scanner.SyncStatus(name).Synced() }

// Following reports whether the tip can be taken for the network's. Without a run, that
// is as of the last sync.
func (s *State) Following() bool { return s.Scanner.SyncStatus("").TipTrusted() }

// Covers reports whether script is watched, and nothing is missing for it.
func (s *State) Covers(script []byte) bool { return s.Scanner.Covers(script) }

// outcome says how the run under way stands.
func (s *State) outcome() scan.Outcome { return s.Scanner.Outcome(s.run.options.Timeout) }

// Fresh reports whether a running node's peers have nothing more to tell.
func (s *State) Fresh() bool { return s.Running() && s.outcome() == scan.Finished }

// standsStill reports whether a run has made no progress for some seconds.
func (s *State) standsStill() bool { return s.Running() && s.Scanner.Idle() > problemAfter }

// Problem says why the node is neither synced nor getting there, or returns "".
func (s *State) Problem() string {
	status := s.Scanner.SyncStatus("")
	if status.Reason == scan.LowWork || (s.standsStill() && !status.Synced()) {
		return advice.Text(s.Scanner.Explain())
	}
	return ""
}

// syncIsOver reports whether Sync should return, and with what.
func (s *State) syncIsOver() (bool, error) {
	switch s.outcome() {
	case scan.Working:
		return false, nil
	case scan.TimedOut:
		return true, fmt.Errorf("no progress for %v: %w", s.run.options.Timeout, s.Scanner.Explain())
	case scan.Unserved:
		return true, kindError{kind: ErrUnserved, cause: s.Scanner.Explain()}
	case scan.Impossible:
		return true, s.Scanner.Explain()
	}
	return true, nil
}

// whyStuck says why the scan is unfinished, if waiting has not helped or cannot.
func (s *State) whyStuck() string {
	if s.outcome().Failed() {
		return advice.Text(s.Scanner.Explain())
	}
	return ""
}

// stall returns why the run has made no progress for its timeout, or nil if it has.
func (s *State) stall() error {
	if s.Scanner.Idle() <= s.run.options.Timeout {
		return nil
	}
	return s.Scanner.Explain()
}
