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
	run, err := n.engine.Sync(ctx, options)
	return publicSyncResult(run, opts.Mode), err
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

func publicSyncResult(run *node.RunResult, asked Mode) SyncResult {
	if run == nil {
		return SyncResult{}
	}
	return SyncResult{
		Height:  run.Height,
		Hash:    run.Hash.String(),
		Mode:    cmp.Or(Mode(run.Scan.Mode), asked),
		Stale:   run.Stale,
		Traffic: traffic(run.Traffic),
		Seconds: run.Took.Seconds(),
		Work:    work(run.Scan.Stats),
		Faults:  faults(run.Scan.Faults),
	}
}
