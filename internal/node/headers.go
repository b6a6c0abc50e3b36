package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// FetchHeadersSince returns once the headers go back to t. A chain begins at the last
// checkpoint that the birthdays allow, so older ones may have to be fetched: from
// the peers that the node has, or else those of its last sync. If it fails, the
// next sync fetches them.
func (n *Node) FetchHeadersSince(ctx context.Context, t time.Time) error {
	reached, err := Read(n, func(s *State) (bool, error) { return s.headersReach(t), nil })
	if reached || err != nil {
		return err
	}
	err = n.UpdateLazily(func(s *State, _ *store.Batch) error {
		s.Scanner.WantHeaders(t)
		return nil
	})
	if err != nil {
		return err
	}

	// fetched is for a node that is running.
	fetched := func(s *State) (bool, error) {
		if s.headersReach(t) {
			return true, nil
		}
		if stall := s.stall(); stall != nil {
			return true, s.errBeforeBase(fmt.Errorf("no peer has sent older ones: %w", stall))
		}
		return false, nil
	}
	var reconnect *SyncOptions
	err = n.Wait(ctx, func(s *State) (bool, error) {
		switch {
		case s.headersReach(t):
			return true, nil
		case s.Running():
			return fetched(s)
		case s.lastOptions == nil:
			cause := errors.New("the next sync will fetch older ones")
			return true, s.errBeforeBase(advice.Add(cause, "run `spvnode sync`, and then try again"))
		}
		reconnect = s.lastOptions
		return true, nil
	})
	if err != nil || reconnect == nil {
		return err
	}
	_, err = n.runUntil(ctx, *reconnect, fetched)
	return err
}

func (s *State) headersReach(t time.Time) bool {
	return s.Chain.Reaches(chain.Need{Height: s.Chain.Height(), Time: t})
}

func (s *State) errBeforeBase(cause error) error {
	return NotFound(fmt.Errorf("%w, which begin at height %d, and %w", chain.ErrBeforeBase, s.Chain.Base(), cause))
}
