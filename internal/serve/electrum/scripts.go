package electrum

import (
	"encoding/json"
	"errors"
)

// aboutScript makes a method of a question about one script's history.
func aboutScript[T any](ask func(history) T) method {
	return typed(func(s *session, params json.RawMessage) (T, error) {
		var script hash
		if err := bind(params, hashParam("scripthash", &script)); err != nil {
			var none T
			return none, err
		}
		h, err := s.history(script)
		return ask(h), err
	})
}

func subscribeScript(s *session, params json.RawMessage) (status, error) {
	var script hash
	if err := bind(params, hashParam("scripthash", &script)); err != nil {
		return status{}, err
	}
	if err := s.subscribed.add(script); err != nil {
		return status{}, err
	}
	h, err := s.history(script)
	if err != nil {
		s.subscribed.remove(script)
		return status{}, err
	}
	told, _ := s.subscribed.update(script, h)
	return told, nil
}

func unsubscribeScript(s *session, params json.RawMessage) (bool, error) {
	var script hash
	if err := bind(params, hashParam("scripthash", &script)); err != nil {
		return false, err
	}
	return s.subscribed.remove(script), nil
}

// history waits until the script's history is whole, and returns it. A branch is
// widened before the wait, so that one scan serves both.
func (s *session) history(of hash) (history, error) {
	var script scriptSnapshot
	err := s.hold(func(at Snapshot) bool {
		script = snapshotScript(at, of)
		return script.Scanned || script.NearEnd
	})
	if err != nil {
		return history{}, err
	}
	if script.NearEnd {
		if err := s.server.node.Widen(s.ctx, ScriptHash(of)); err != nil {
			return history{}, err
		}
	}
	if !script.Scanned {
		err := s.hold(func(at Snapshot) bool {
			script = snapshotScript(at, of)
			return script.Scanned
		})
		if err != nil {
			return history{}, err
		}
	}
	if script.Bytes != nil {
		return script.history, nil
	}
	s.noteUnwatched(of)
	if s.server.strict {
		return history{}, errNotWatched
	}
	return history{}, nil
}

var (
	errNotWatched = failf(codeBadRequest, "spvnode does not watch this address, and so cannot tell its history: %s",
		importAdvice)
	errNoLongerWatched = errors.New("an address that it follows is no longer watched")
)

// A scriptSnapshot is a script at one moment, with its history if that is whole.
type scriptSnapshot struct {
	Script
	history history
}

func snapshotScript(at Snapshot, of hash) scriptSnapshot {
	script := scriptSnapshot{Script: at.Script(ScriptHash(of))}
	script.Scanned = script.Scanned && at.Following()
	if script.Scanned && script.Bytes != nil {
		script.history = historyOf(at, script.Bytes)
	}
	return script
}

// noteUnwatched warns in the status, and once for each session in the log.
func (s *session) noteUnwatched(script hash) {
	isNew := s.server.unwatched.add(script)
	if !isNew || s.warned {
		return
	}
	s.warned = true
	effect := "sees them as empty"
	if s.server.strict {
		effect = "is refused"
	}
	s.server.log.Warn("an Electrum client asks about addresses that are not watched, and "+effect+": "+
		importAdvice+". "+lightningWarning, "client", s.socket.RemoteAddr())
}
