package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// chainCalls is what the calls about blocks, in chain*.go, keep between steps. It
// outlasts a repair.
type chainCalls struct {
	requests scan.Requests

	// waiters are woken as soon as there is news of a request. The node's own are woken
	// only once a tick during a scan, which would add that wait to every block.
	waiters waiters

	// heights has the blocks that callers were lately told of. One may since have been undone.
	heights map[chainhash.Hash]int32
}

// A Header is a block's header with its place in the chain.
type Header struct {
	wire.BlockHeader
	Hash   chainhash.Hash
	Height int32
}

// stepNow has a running scanner act on new requests without waiting for its next tick.
// A failure shows in the caller's next look at the state.
func (n *Node) stepNow() { n.stepIf(func(*State) bool { return true }) }

func (n *Node) stepIf(needed func(*State) bool) {
	_ = n.lockAndUse(func(s *State) error {
		if !needed(s) || !s.Running() {
			return nil
		}
		eventsBefore := s.Events.Last()
		err := s.step(nil)
		if s.Events.Last() != eventsBefore {
			n.waiters.wake()
		}
		return err
	})
}

// atTip reports whether peers that are connected now confirm the tip.
func (s *State) atTip() bool { return s.Running() && s.Following() }

// headerAt returns the best chain's, and remembers its height for [Node.HeaderOf].
func (s *State) headerAt(height int32) Header {
	const remembered = 20_000
	h := Header{BlockHeader: s.Chain.Header(height), Hash: s.Chain.Hash(height), Height: height}
	if s.calls.heights == nil || len(s.calls.heights) >= remembered {
		s.calls.heights = make(map[chainhash.Hash]int32)
	}
	s.calls.heights[h.Hash] = height
	s.calls.heights[h.PrevBlock] = height - 1
	return h
}

func (s *State) hasHeader(height int32) bool {
	return height == 0 || (s.Chain.Base() <= height && height <= s.Chain.Height())
}

// mayTellOf is [State.hasHeader], but for headers that a peer could have made up at no cost.
func (s *State) mayTellOf(height int32) bool { return s.hasHeader(height) && s.Chain.Vouches(height) }

// BestBlock returns the tip, once peers confirm it.
func (n *Node) BestBlock(ctx context.Context) (Header, error) {
	var best Header
	err := n.waitForRequests(ctx, func(s *State) (bool, error) {
		best = s.headerAt(s.Chain.Height())
		return s.atTip(), nil
	})
	return resultOrError(best, err)
}

// HeaderAt returns the best chain's header at height, and fetches it if need be.
func (n *Node) HeaderAt(ctx context.Context, height int32) (Header, error) {
	if height < 0 {
		return Header{}, Invalid(fmt.Errorf("a height cannot be negative, as %d is", height))
	}
	var header Header
	err := n.waitForRequests(ctx, func(s *State) (bool, error) {
		switch {
		case s.mayTellOf(height):
			header = s.headerAt(height)
			return true, nil
		case height > s.Chain.Height() && s.atTip():
			return true, NotFound(fmt.Errorf("there is no block %d: the chain ends at height %d", height, s.Chain.Height()))
		}
		s.calls.requests.WantHeaders(height)
		return false, nil
	})
	return resultOrError(header, err)
}

// These do not quote the hash, which a user may have confused with a private key.
var (
	errUnknownBlock = errors.New("the best chain has no block with that hash")
	errUndone       = errors.New("a reorg has taken the block with that hash off the best chain")
)

// HeaderOf returns the header of a block of the best chain. Before it gives up, it waits
// for the tip, and fetches all older headers.
func (n *Node) HeaderOf(ctx context.Context, hash chainhash.Hash) (Header, error) {
	for {
		found, err := n.findStored(ctx, hash)
		if found.header != nil || err != nil {
			return resultOrError(found.headerOrZero(), err)
		}
		if found.atTip && found.base == 0 {
			return Header{}, NotFound(errUnknownBlock)
		}
		err = n.waitForRequests(ctx, func(s *State) (bool, error) {
			if !found.atTip {
				return s.atTip(), nil
			}
			s.calls.requests.WantHeaders(0)
			return s.Chain.Base() < found.base, nil
		})
		if err != nil {
			return Header{}, err
		}
	}
}

// A headerSearch is a look through the stored headers, from the tip down.
type headerSearch struct {
	header *Header // nil unless it was found

	// These are as of when it began.
	atTip bool
	base  int32
}

func (h headerSearch) headerOrZero() Header {
	if h.header == nil {
		return Header{}
	}
	return *h.header
}

// findStored has no index to go by, so it lets go of the lock now and then.
func (n *Node) findStored(ctx context.Context, hash chainhash.Hash) (headerSearch, error) {
	const headersPerRead = 10_000
	var search headerSearch
	check := func(s *State, height int32) bool {
		if s.Chain.Hash(height) != hash || !s.mayTellOf(height) {
			return false
		}
		search.header = new(s.headerAt(height))
		return true
	}
	var next int32
	var began *State
	err := n.Read(func(s *State) error {
		began = s
		search = headerSearch{atTip: s.atTip(), base: s.Chain.Base()}
		next = s.Chain.Height()
		if check(s, s.calls.heights[hash]) || check(s, 0) {
			return nil
		}
		undone, wasUndone, err := s.undoneHeader(hash)
		if err == nil && wasUndone && !check(s, undone.Height) && s.Chain.Hash(undone.Height) != hash {
			return NotFound(errUndone)
		}
		return err
	})
	for ; err == nil && search.header == nil && next >= search.base; next -= headersPerRead {
		err = n.Read(func(s *State) error {
			if s != began { // a repair may have lost the header, which will then come again
				search.atTip = false
			}
			lowest := max(next-headersPerRead+1, search.base)
			for height := next; height >= lowest; height-- {
				if check(s, height) {
					return nil
				}
			}
			return ctx.Err()
		})
	}
	return search, err
}

// Block returns a block of the best chain with its witnesses. It must not be changed.
func (n *Node) Block(ctx context.Context, hash chainhash.Hash) (*wire.MsgBlock, error) {
	if hash == *n.Params.GenesisHash {
		return n.Params.GenesisBlock, nil
	}
	return fetch(ctx, n, &n.shared.calls.requests.Blocks, hash, coverage.Whole)
}

// CompactFilter returns a block's basic filter. It must not be changed.
func (n *Node) CompactFilter(ctx context.Context, hash chainhash.Hash) ([]byte, error) {
	if hash == *n.Params.GenesisHash {
		return genesisFilter(n.Params)
	}
	return fetch(ctx, n, &n.shared.calls.requests.Filters, hash, coverage.Filter)
}

// genesisFilter needs no peer, since that block is known and spends nothing.
func genesisFilter(params *chaincfg.Params) ([]byte, error) {
	script := params.GenesisBlock.Transactions[0].TxOut[0].PkScript
	filter, err := bloom.NewBIP158([16]byte(params.GenesisHash[:16]), [][]byte{script})
	if err != nil {
		return nil, err
	}
	return filter.Bytes(), nil
}

// fetch has the scanner get something of a block from peers that offer method.
func fetch[T any](
	ctx context.Context, n *Node, wanted *scan.Wanted[T], hash chainhash.Hash, method coverage.Method,
) (T, error) {
	var result T
	header, err := n.HeaderOf(ctx, hash)
	if err != nil {
		return result, err
	}
	n.mu.Lock()
	request := wanted.Add(header.Height, hash)
	cached := request.Done
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		wanted.Remove(request)
	}()
	if !cached {
		n.stepNow()
	}

	err = n.waitForRequests(ctx, func(s *State) (bool, error) {
		switch {
		case request.Done:
			result = request.Result
			return true, request.Err
		case s.Chain.Hash(header.Height) != hash && s.atTip():
			return true, NotFound(errUndone)
		}
		return false, s.checkServed(header.Height, method)
	})
	return resultOrError(result, err)
}

// checkServed fails if the named peers are all here, and none can answer about the block
// at height by one of methods.
func (s *State) checkServed(height int32, methods coverage.Method) error {
	if !s.Running() || s.Scanner.CanServe(height, methods) {
		return nil
	}
	cause := fmt.Errorf("no named peer serves filters for block %d", height)
	if methods == coverage.Whole {
		cause = fmt.Errorf("no named peer serves block %d with its witnesses", height)
	}
	return kindError{kind: ErrUnserved, cause: cause}
}
