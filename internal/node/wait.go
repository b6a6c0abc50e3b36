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
	for {
		var changed <-chan struct{}
		met, err := Read(n, func(s *State) (bool, error) {
			changed = n.waiters.join()
			return condition(s)
		})
		if met || err != nil {
			return err
		}
		select {
		case <-changed:
		case <-n.closing:
			return ErrClosed
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
