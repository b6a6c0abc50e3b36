package spvnode

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan"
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
			if reached = n.chain.Reaches(chain.Need{Height: n.chain.Height(), Time: t}); reached {
				return nil
			}
			if n.scanner.WantHeaders(t) {
				if err := n.step(new(store.Batch)); err != nil {
					return err
				}
			}
			switch s := n.session; {
			case s == nil && n.lastOpts == nil:
				return n.beforeBase(advice.Add(errors.New("the next sync will fetch older ones"), "run `spvnode sync`, and then try again"))
			case s == nil:
				again = n.lastOpts
			case n.scanner.Idle() > s.opts.timeout():
				return n.beforeBase(fmt.Errorf("no peer has sent older ones: %w", n.scanner.Obstacle()))
			}
			return nil
		})
		switch {
		case reached || err != nil:
			return err
		case again != nil:
			return n.fetchHeaders(*again, t)
		}
		time.Sleep(tickInterval)
	}
}

func (n *Node) beforeBase(cause error) error {
	return notFound(fmt.Errorf("%w, which begin at height %d, and %w", chain.ErrBeforeBase, n.chain.Base(), cause))
}

// fetchHeaders connects until the headers go back to t.
func (n *Node) fetchHeaders(opts SyncOptions, t time.Time) error {
	_, err := n.connect(context.Background(), opts, func(s *scan.Scanner) (bool, error) {
		switch {
		case n.chain.Reaches(chain.Need{Height: n.chain.Height(), Time: t}):
			return true, nil
		case s.Idle() > opts.timeout():
			return true, n.beforeBase(fmt.Errorf("no peer has sent older ones: %w", s.Obstacle()))
		}
		return false, nil
	})
	return err
}
