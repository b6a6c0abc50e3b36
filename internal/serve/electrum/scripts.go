package electrum

import "encoding/json"

// aboutScript makes a method of a question about one script's history.
func aboutScript[T any](ask func(history) T) method {
	return func(s *session, params json.RawMessage) (any, error) {
		var script hash
		if err := bind(params, hashParam("scripthash", &script)); err != nil {
			return nil, err
		}
		h, err := s.history(script)
		return ask(h), err
	}
}

func subscribeScript(s *session, params json.RawMessage) (any, error) {
	var script hash
	if err := bind(params, hashParam("scripthash", &script)); err != nil {
		return nil, err
	}
	if err := s.subscribed.add(script); err != nil {
		return nil, err
	}
	h, err := s.history(script)
	if err != nil {
		return nil, err
	}
	told, _ := s.subscribed.update(script, h)
	return told, nil
}

func unsubscribeScript(s *session, params json.RawMessage) (any, error) {
	var script hash
	if err := bind(params, hashParam("scripthash", &script)); err != nil {
		return nil, err
	}
	return s.subscribed.remove(script), nil
}

// history waits until the script's history is whole, and returns it. A branch is
// widened before the wait, so that one scan serves both.
func (s *session) history(of hash) (history, error) {
	var seen sighting
	for widened := false; !seen.Scanned; {
		err := s.hold(func(at Snapshot) bool {
			seen = sight(at, of)
			return seen.Scanned || seen.NearEnd && !widened
		})
		if err == nil && seen.NearEnd && !widened {
			widened, err = true, s.server.node.Widen(ScriptHash(of))
		}
		if err != nil {
			return history{}, err
		}
	}
	s.noteUnwatched(of, seen.Script)
	return seen.history, nil
}

// A sighting is a script in one snapshot, with its history if that is whole.
type sighting struct {
	Script
	history history
}

func sight(at Snapshot, of hash) sighting {
	seen := sighting{Script: at.Script(ScriptHash(of))}
	if seen.Scanned = seen.Scanned && at.Following(); seen.Scanned && seen.Bytes != nil {
		seen.history = historyOf(at, seen.Bytes)
	}
	return seen
}

func (s *session) noteUnwatched(of hash, script Script) {
	if script.Bytes == nil && s.server.unwatched.add(of) && !s.warned {
		s.warned = true
		s.server.log.Warn("an Electrum client asks about addresses that are not watched, and sees them as empty: "+importAdvice, "client", s.socket.RemoteAddr())
	}
}
