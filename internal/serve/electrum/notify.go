package electrum

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// maxNews is how many changed scripts wait for a busy session. Beyond that it
// looks at all of its own.
const maxNews = 10_000

// news is what happened since a session last looked. It is safe for concurrent use.
type news struct {
	posted chan struct{}

	mu      sync.Mutex
	changes Changes
	tip     header
	again   bool // the session wants to be woken even if nothing changes
}

func (n *news) post(changes Changes, tip header) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.changes.All || changes.All || len(n.changes.Scripts)+len(changes.Scripts) > maxNews {
		n.changes = Changes{All: true}
	} else {
		n.changes.Scripts = append(n.changes.Scripts, changes.Scripts...)
	}
	if n.again || n.changes.All || len(n.changes.Scripts) > 0 || tip != n.tip {
		signal(n.posted)
	}
	n.tip, n.again = tip, false
}

func (n *news) take() (changes Changes) {
	n.mu.Lock()
	defer n.mu.Unlock()
	changes, n.changes = n.changes, Changes{}
	return changes
}

func (n *news) remind() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.again = true
}

// subscriptions are what one client follows, and what it was last told.
type subscriptions struct {
	server *Server

	tip     *header // nil unless it follows the tip
	scripts map[hash]status

	// pending are the scripts with a pending transaction. Its height depends on
	// its parents, so a change to another script can change their status.
	pending map[hash]struct{}

	// due are the scripts to look at again, with the time when that was first so.
	due map[hash]time.Time
}

func newSubscriptions(server *Server) subscriptions {
	return subscriptions{
		server: server, scripts: make(map[hash]status), pending: make(map[hash]struct{}), due: make(map[hash]time.Time),
	}
}

func (s *subscriptions) add(script hash) error {
	if _, ok := s.scripts[script]; ok {
		return nil
	}
	limits := &s.server.limits
	if len(s.scripts) >= limits.subscriptions {
		return failf(codeBadRequest, "a connection may subscribe to at most %d scripts", limits.subscriptions)
	}
	if s.server.subscriptions.Add(1) > int64(limits.allSubscriptions) {
		s.server.subscriptions.Add(-1)
		return failf(codeBadRequest, "all connections together may subscribe to at most %d scripts", limits.allSubscriptions)
	}
	s.scripts[script] = status{}
	return nil
}

func (s *subscriptions) remove(script hash) (was bool) {
	if _, was = s.scripts[script]; was {
		s.server.subscriptions.Add(-1)
		delete(s.scripts, script)
		delete(s.pending, script)
		delete(s.due, script)
	}
	return was
}

func (s *subscriptions) release() { s.server.subscriptions.Add(-int64(len(s.scripts))) }

// update records that the client is about to be told of a history.
func (s *subscriptions) update(script hash, h history) (now status, changed bool) {
	now = h.status()
	changed, s.scripts[script] = now != s.scripts[script], now
	delete(s.due, script)
	delete(s.pending, script)
	if h.hasPending() {
		s.pending[script] = struct{}{}
	}
	return now, changed
}

func (s *subscriptions) markDue(changes Changes) {
	now := time.Now()
	mark := func(script hash) {
		if _, subscribed := s.scripts[script]; subscribed && s.due[script].IsZero() {
			s.due[script] = now
		}
	}
	if changes.All {
		for script := range s.scripts {
			mark(script)
		}
	} else if len(changes.Scripts) > 0 {
		for script := range s.pending {
			mark(script)
		}
	}
	for _, script := range changes.Scripts {
		mark(hash(script))
	}
}

// notify tells the client what has changed. What is not scanned yet stays due.
func (s *session) notify() error {
	s.subscribed.markDue(s.news.take())
	var following bool
	var tip header
	if err := s.server.node.Read(func(at Snapshot) { following, tip = at.Following(), tipOf(at) }); err != nil {
		return err
	}
	if !following {
		s.news.remind()
		return nil
	}
	if told := s.subscribed.tip; told != nil && *told != tip {
		*told = tip
		if err := s.out.notify(headersMethod, tip); err != nil {
			return err
		}
	}
	for _, script := range slices.Collect(maps.Keys(s.subscribed.due)) {
		if err := s.notifyScript(script); err != nil {
			return err
		}
	}
	if len(s.subscribed.due) > 0 {
		s.news.remind()
	}
	return nil
}

func (s *session) notifyScript(of hash) error {
	var script sighting
	err := s.server.node.Read(func(at Snapshot) { script = sight(at, of) })
	if err == nil && script.NearEnd { // it was subscribed to before it was derived
		err = s.server.node.Widen(ScriptHash(of))
	}
	switch {
	case err != nil:
		return err
	case script.Bytes == nil && s.subscribed.scripts[of] == status{}:
		// It stays empty whatever is being scanned. If it is derived, it is due again.
		delete(s.subscribed.due, of)
	case script.Scanned:
		s.noteUnwatched(of, script.Script)
		if now, changed := s.subscribed.update(of, script.history); changed {
			return s.out.notify(scriptMethod, of, now)
		}
	case time.Since(s.subscribed.due[of]) > s.server.limits.hold:
		return errBehind
	}
	return nil
}
