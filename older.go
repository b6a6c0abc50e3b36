package spvnode

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/session"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// reachBack returns once the headers go back to t. A chain begins at the last
// checkpoint that the birthdays allow, so older ones may have to be fetched: from
// the peers that the node has, or else those of its last sync. If it fails, the
// next sync fetches them.
func (n *Node) reachBack(t time.Time) error {
	for {
		var reached bool
		var again *SyncOptions
		err := n.do(func() error {
			if reached = reaches(n.chain, t); reached {
				return nil
			}
			if n.scanner.WantHeaders(t) {
				if err := n.step(new(store.Batch)); err != nil {
					return err
				}
			}
			switch {
			case n.dialer.lastOpts == nil:
				return beforeBase(n.chain, advice.Add(errors.New("the next sync will fetch older ones"), "run `spvnode sync`, and then try again"))
			case n.session == nil:
				again = n.dialer.lastOpts
			case n.session.Stalled():
				return noOlderHeaders(n.chain, n.scanner.Obstacle())
			}
			return nil
		})
		switch {
		case reached || err != nil:
			return err
		case again != nil:
			return n.fetchHeaders(*again, t)
		}
		time.Sleep(session.Tick)
	}
}

// fetchHeaders connects until the headers go back to t.
func (n *Node) fetchHeaders(opts SyncOptions, t time.Time) error {
	_, err := n.connect(context.Background(), opts, func(s *session.Session) (bool, error) {
		switch {
		case reaches(n.chain, t):
			return true, nil
		case s.Stalled():
			return true, noOlderHeaders(n.chain, n.scanner.Obstacle())
		}
		return false, nil
	})
	return err
}

func reaches(c *chain.Chain, t time.Time) bool {
	return c.Reaches(chain.Need{Height: c.Height(), Time: t})
}

func noOlderHeaders(c *chain.Chain, obstacle error) error {
	return beforeBase(c, fmt.Errorf("no peer has sent older ones: %w", obstacle))
}

func beforeBase(c *chain.Chain, cause error) error {
	return notFound(fmt.Errorf("%w, which begin at height %d, and %w", chain.ErrBeforeBase, c.Base(), cause))
}
