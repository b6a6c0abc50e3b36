package electrum

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// maxPendingScripts is how many changed scripts wait for a busy session. Beyond
// that it looks at all of its own.
const maxPendingScripts = 10_000

// pendingChanges is what happened since a session last looked. It is safe for
// concurrent use.
type pendingChanges struct {
	posted chan struct{}

	mu      sync.Mutex
	changes Changes
	tip     header
	waiting bool // the session waits for the scan, and is woken by anything that the node does
}

func (p *pendingChanges) post(changes Changes, tip header) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.changes.All || changes.All || len(p.changes.Scripts)+len(changes.Scripts) > maxPendingScripts {
		p.changes = Changes{All: true}
	} else {
		p.changes.Scripts = append(p.changes.Scripts, changes.Scripts...)
	}
	if p.waiting || p.changes.All || len(p.changes.Scripts) > 0 || tip != p.tip {
		signal(p.posted)
	}
	p.tip = tip
}

// take returns the changes. The session then counts as waiting until it calls
// caughtUp, so that it misses nothing that happens while it looks.
func (p *pendingChanges) take() Changes {
	p.mu.Lock()
	defer p.mu.Unlock()
	changes := p.changes
	p.changes = Changes{}
	p.waiting = true
	return changes
}

func (p *pendingChanges) caughtUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = false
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
		server:  server,
		scripts: make(map[hash]status),
		pending: make(map[hash]struct{}),
		due:     make(map[hash]time.Time),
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
		return failf(codeBadRequest, "all connections together may subscribe to at most %d scripts",
			limits.allSubscriptions)
	}
	s.scripts[script] = status{}
	return nil
}

// remove reports whether the script was subscribed to.
func (s *subscriptions) remove(script hash) bool {
	if _, subscribed := s.scripts[script]; !subscribed {
		return false
	}
	s.server.subscriptions.Add(-1)
	delete(s.scripts, script)
	delete(s.pending, script)
	delete(s.due, script)
	return true
}

func (s *subscriptions) release() { s.server.subscriptions.Add(-int64(len(s.scripts))) }

// update records that the client is about to be told of a history.
func (s *subscriptions) update(script hash, h history) (now status, changed bool) {
	now = h.status()
	changed = now != s.scripts[script]
	s.scripts[script] = now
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

// overdue returns a channel that fires when a script has been due for too long, or
// nil if none is due.
func (s *subscriptions) overdue() <-chan time.Time {
	if len(s.due) == 0 {
		return nil
	}
	oldest := slices.MinFunc(slices.Collect(maps.Values(s.due)), time.Time.Compare)
	return time.After(holdTimeout - time.Since(oldest))
}

// notify tells the client what has changed. What is not scanned yet stays due.
func (s *session) notify() error {
	s.subscribed.markDue(s.pending.take())
	var following bool
	var tip header
	err := s.server.node.Read(func(at Snapshot) {
		following = at.Following()
		tip = tipOf(at)
	})
	if err != nil {
		return err
	}
	s.overdue = nil
	if !following {
		return nil // the server hangs up if this lasts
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
	s.overdue = s.subscribed.overdue()
	if s.overdue == nil {
		s.pending.caughtUp()
	}
	return nil
}

func (s *session) notifyScript(of hash) error {
	var script scriptSnapshot
	if err := s.server.node.Read(func(at Snapshot) { script = snapshotScript(at, of) }); err != nil {
		return err
	}
	if script.NearEnd { // it was subscribed to before it was derived
		if err := s.server.node.Widen(s.ctx, ScriptHash(of)); err != nil {
			return err
		}
	}
	watched := script.Bytes != nil
	switch {
	case !watched && s.server.strict:
		return errNoLongerWatched // a notification cannot carry an error
	case !watched && s.subscribed.scripts[of] == status{}:
		// It stays empty whatever is being scanned. If it is derived, it is due again.
		delete(s.subscribed.due, of)
	case script.Scanned:
		if !watched {
			s.noteUnwatched(of)
		}
		if now, changed := s.subscribed.update(of, script.history); changed {
			return s.out.notify(scriptMethod, of, now)
		}
	case time.Since(s.subscribed.due[of]) >= holdTimeout:
		return errBehind
	}
	return nil
}
