package node

import "context"

// waiters are the goroutines in [Node.Wait]. The node's lock guards them.
type waiters struct {
	changed chan struct{} // nil while there are none
}

// join returns a channel that the next wake closes.
func (w *waiters) join() <-chan struct{} {
	if w.changed == nil {
		w.changed = make(chan struct{})
	}
	return w.changed
}

func (w *waiters) wake() {
	if w.changed != nil {
		close(w.changed)
		w.changed = nil
	}
}

// Wait calls condition as [Read] does: at once, even if ctx has ended, and again
// whenever the state may have changed. It returns when the condition holds or fails,
// when ctx ends, or when the node fails or is closed.
//
// A node at rest wakes nobody, so a condition on the time alone needs a deadline in ctx.
func (n *Node) Wait(ctx context.Context, condition func(*State) (bool, error)) error {
	return n.wait(ctx, wakeOn{}, condition)
}

// waitForRequests is [Node.Wait] for a condition that may depend on the scanner's requests.
func (n *Node) waitForRequests(ctx context.Context, condition func(*State) (bool, error)) error {
	return n.wait(ctx, wakeOn{requests: true}, condition)
}

// wakeOn says what else has a condition looked at again, besides a change of the state.
type wakeOn struct {
	requests bool     // news of the scanner's requests
	search   *waiters // those of one search, or nil
}

// wait is the one loop in which callers wait for the state.
func (n *Node) wait(ctx context.Context, also wakeOn, condition func(*State) (bool, error)) error {
	for {
		var stateChanged, requestsChanged, searchChanged <-chan struct{}
		var stepDue bool
		met, err := Read(n, func(s *State) (bool, error) {
			met, err := condition(s)
			if met {
				return true, err
			}
			// Joining only now keeps the condition from waking its own caller.
			stateChanged = n.waiters.join()
			if also.requests {
				requestsChanged = s.calls.waiters.join()
				stepDue = searchesNeedStep(s)
			}
			if also.search != nil {
				searchChanged = also.search.join()
			}
			return false, err
		})
		if met || err != nil {
			return err
		}
		if stepDue {
			n.stepIf(searchesNeedStep) // unless another caller has meanwhile
		}
		select {
		case <-stateChanged:
		case <-requestsChanged:
		case <-searchChanged:
		case <-n.closing:
			return ErrClosed
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// searchesNeedStep reports whether a search has changed since the scanner's last step, as
// when its reader has made room for more blocks.
func searchesNeedStep(s *State) bool { return s.calls.requests.Searches.Changed }
