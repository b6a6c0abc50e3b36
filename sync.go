package spvnode

import (
	"cmp"
	"context"

	"github.com/spvnode/spvnode/internal/node"
)

// Sync brings the wallet up to the best tip of its peers, takes their matching
// mempools where they offer them, and returns. With nothing watched it takes
// headers only. If it fails or ctx ends, the next call resumes where it stopped.
func (n *Node) Sync(ctx context.Context, opts SyncOptions) (SyncResult, error) {
	options, err := opts.forEngine()
	if err != nil {
		return SyncResult{}, err
	}
	outcome, err := n.engine.Sync(ctx, options)
	return publicSyncResult(outcome, opts.Mode), err
}

// Run follows the chain and the mempool, through peers coming and going, until
// ctx ends or the node is closed; it then returns nil. It fails only for wrong
// options, or a store that cannot be written or repaired.
func (n *Node) Run(ctx context.Context, opts SyncOptions) error {
	options, err := opts.forEngine()
	if err != nil {
		return err
	}
	return n.engine.Run(ctx, options)
}

// Refresh has a running node ask its peers for their tips and mempools again.
// [Status.Fresh] is set once they have answered.
func (n *Node) Refresh() error { return n.engine.Refresh() }

func publicSyncResult(outcome *node.Outcome, asked Mode) SyncResult {
	if outcome == nil {
		return SyncResult{}
	}
	return SyncResult{
		Height:  outcome.Height,
		Hash:    outcome.Hash.String(),
		Mode:    cmp.Or(Mode(outcome.Scan.Mode), asked),
		Stale:   outcome.Stale,
		Traffic: traffic(outcome.Traffic),
		Seconds: outcome.Took.Seconds(),
		Work:    work(outcome.Scan.Stats),
		Faults:  faults(outcome.Scan.Faults),
	}
}
