package electrum

import (
	"context"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// A segment is a subtree of this many levels, over consecutive block hashes.
const (
	segmentLevels = 10
	segmentSize   = 1 << segmentLevels
)

// A checkpointProof ties a header to the merkle root of all block hashes up to a
// checkpoint.
type checkpointProof struct {
	Branch []hash `json:"branch"`
	Root   hash   `json:"root"`
}

// A checkpointTree keeps the roots of whole segments, so that a proof reads two
// segments and not the whole chain.
type checkpointTree struct {
	node Node

	mu    sync.Mutex // taken with the node locked, never the other way round
	roots []hash
	ends  []hash // each segment's last block, whose hash commits to all before it
}

// prepare hashes the segments below a checkpoint, locking the node for one at a time.
func (t *checkpointTree) prepare(ctx context.Context, checkpoint int32) error {
	for more := checkpoint > 0; more; {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		err := t.node.Read(func(at Snapshot) {
			t.mu.Lock()
			defer t.mu.Unlock()
			more = at.Following() && checkpoint <= at.Height() && t.grow(at, checkpoint)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// grow drops the segments that a reorg undid, and adds the next one that lies
// wholly below the checkpoint. It reports whether there was one.
func (t *checkpointTree) grow(at Snapshot, checkpoint int32) bool {
	for n := len(t.ends); n > 0; n-- {
		if end := int32(n*segmentSize - 1); end <= at.Height() && blockHashes(at, end, end)[0] == t.ends[n-1] {
			break
		}
		t.roots = t.roots[:n-1]
		t.ends = t.ends[:n-1]
	}
	first := int32(len(t.roots)) * segmentSize
	if first+segmentSize > checkpoint {
		return false
	}
	leaves := blockHashes(at, first, first+segmentSize-1)
	_, root := climb(leaves, 0, segmentLevels)
	t.roots = append(t.roots, root)
	t.ends = append(t.ends, leaves[segmentSize-1])
	return true
}

func (t *checkpointTree) prove(at Snapshot, height, checkpoint int32) *checkpointProof {
	t.mu.Lock()
	defer t.mu.Unlock()
	for more := true; more; {
		more = t.grow(at, checkpoint)
	}
	inSegment := func(height int32, levels int) ([]hash, hash) {
		first := height / segmentSize * segmentSize
		return climb(blockHashes(at, first, min(first+segmentSize-1, checkpoint)), int(height-first), levels)
	}
	if checkpoint < segmentSize {
		branch, root := inSegment(height, levelsAbove(int(checkpoint)+1))
		return &checkpointProof{Branch: branch, Root: root}
	}
	lower, _ := inSegment(height, segmentLevels)
	_, lastRoot := inSegment(checkpoint, segmentLevels)
	roots := append(slices.Clone(t.roots[:checkpoint/segmentSize]), lastRoot)
	upper, root := climb(roots, int(height/segmentSize), levelsAbove(len(roots)))
	return &checkpointProof{Branch: append(lower, upper...), Root: root}
}

func blockHashes(at Snapshot, first, last int32) []hash {
	hashes := make([]hash, 0, last-first+1)
	for height := first; height <= last; height++ {
		hashes = append(hashes, hash(chainhash.DoubleHashH(rawHeaders(at, height, 1))))
	}
	return hashes
}
