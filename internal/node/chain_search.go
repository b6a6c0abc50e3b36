package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/searches"
)

// A Query says what to search for. The root package's SearchQuery documents it.
type Query struct {
	From       int32
	After      chainhash.Hash
	Scripts    [][]byte
	Coins      []searches.Coin
	Follow     bool
	EveryBlock bool

	// ForSpends lets transactions that spend none of the coins come without their witnesses.
	ForSpends bool
}

// A BlockEvent is a block that has joined or left the chain that a search follows.
type BlockEvent struct {
	Header
	Disconnected bool
	Txs          []*wire.MsgTx
}

// A Search reads one of the scanner's searches in order. The node's lock guards it.
type Search struct {
	node       *Node
	search     *searches.Search // nil once it is closed
	waiters    waiters          // in Next
	follow     bool
	everyBlock bool
	floor      int32 // blocks up to this height are none of the reader's concern

	// last is the block that the reader has come to. After a reorg it stays on the old
	// branch until the reader has been led back. Its hash is zero at the floor.
	last blockID
}

type blockID struct {
	height int32
	hash   chainhash.Hash
}

// Search starts one. ctx bounds only the finding of query.After.
func (n *Node) Search(ctx context.Context, query Query) (*Search, error) {
	if err := query.check(); err != nil {
		return nil, Invalid(err)
	}
	r := &Search{node: n, follow: query.Follow, everyBlock: query.EveryBlock, floor: max(query.From-1, 0)}
	r.last.height = r.floor
	if query.After != (chainhash.Hash{}) {
		header, err := n.HeaderOf(ctx, query.After)
		if err != nil && !errors.Is(err, errUndone) {
			return nil, err
		}
		r.last = blockID{height: header.Height, hash: query.After}
	}
	err := n.Read(func(s *State) error {
		fork, err := r.findFork(s)
		if err != nil || s.failure() != nil {
			return err
		}
		terms := searches.Terms{
			After:      fork,
			Floor:      r.floor,
			Scripts:    query.Scripts,
			Coins:      query.Coins,
			ForSpends:  query.ForSpends,
			Wake:       r.waiters.wake,
			EveryBlock: query.EveryBlock,
		}
		r.search = s.calls.requests.Searches.Start(terms, time.Now())
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(query.Scripts)+len(query.Coins) > 0 {
		time.AfterFunc(searches.GatherTime, n.stepForNewSearches)
	}
	return r, nil
}

// stepForNewSearches makes one step serve all the searches that began together.
func (n *Node) stepForNewSearches() {
	n.stepIf(func(s *State) bool { return s.calls.requests.Searches.EndGathering(time.Now()) })
}

func (q *Query) check() error {
	switch {
	case q.From < 0:
		return fmt.Errorf("a height cannot be negative, as %d is", q.From)
	case q.From != 0 && q.After != chainhash.Hash{}:
		return errors.New("a search begins from a height or after a block, not both")
	}
	return checkSearchable(q.Scripts, q.Coins)
}

// checkSearchable refuses the scripts that some mode would silently miss.
func checkSearchable(scripts [][]byte, coins []searches.Coin) error {
	check := func(script []byte) error {
		switch {
		case len(script) == 0:
			return errors.New("a script cannot be empty: a compact filter shows even a spend by its script alone")
		case script[0] == txscript.OP_RETURN:
			return fmt.Errorf("script %.80x begins with OP_RETURN, and compact filters leave those out", script)
		case filterload.Element(script) == nil:
			return fmt.Errorf("script %.80x pushes no data, so BIP37 cannot match it", script)
		}
		return nil
	}
	for _, script := range scripts {
		if err := check(script); err != nil {
			return err
		}
	}
	for _, coin := range coins {
		if err := check(coin.Script); err != nil {
			return fmt.Errorf("output %s: %w", coin.OutPoint, err)
		}
	}
	return nil
}

// findFork returns the height of the highest block of the best chain that the reader has had.
func (r *Search) findFork(s *State) (int32, error) {
	at := r.last
	for !at.isOn(s) {
		undone, err := at.undoneHeader(s)
		if err != nil {
			return 0, err
		}
		if at.hash == r.last.hash {
			r.last.height = undone.Height
		}
		at = blockID{height: undone.Height - 1, hash: undone.PrevBlock}
	}
	return at.height, nil
}

func (b blockID) isOn(s *State) bool {
	return b.hash == chainhash.Hash{} || s.Chain.Hash(b.height) == b.hash
}

func (b blockID) undoneHeader(s *State) (Header, error) {
	header, found, err := s.undoneHeader(b.hash)
	if err == nil && !found {
		err = NotFound(fmt.Errorf("block %s is no longer on the best chain, and the way back from it is not known", b.hash))
	}
	return header, err
}

var errSearchClosed = kindError{kind: ErrClosed, cause: errors.New("the search is closed")}

// Next returns the next event, or [io.EOF] at the tip unless the search follows that.
func (r *Search) Next(ctx context.Context) (BlockEvent, error) {
	var event *BlockEvent
	err := r.node.wait(ctx, wakeOn{requests: true, search: &r.waiters}, func(s *State) (met bool, err error) {
		if err := ctx.Err(); err != nil {
			return true, err
		}
		event, err = r.next(s)
		return event != nil, err
	})
	if err != nil {
		return BlockEvent{}, err
	}
	return *event, nil
}

// next returns nil if there is nothing to tell yet. It changes nothing if it meets damage.
func (r *Search) next(s *State) (*BlockEvent, error) {
	if r.search == nil {
		return nil, errSearchClosed
	}
	if !r.last.isOn(s) {
		return r.stepBack(s)
	}
	if event := r.stepForward(s); event != nil {
		return event, nil
	}
	switch next := r.search.Passed() + 1; {
	case next > s.Chain.Height() && !r.follow && s.atTip():
		return nil, io.EOF
	case r.search.NextMatch() <= r.search.Ready(): // only its witnesses are missing
		return nil, s.checkServed(r.search.NextMatch(), coverage.Whole)
	case next <= s.Chain.Height() && r.search.Ready() < next && r.search.HasScripts():
		return nil, s.checkServed(next, s.Scanner.SearchMethods())
	}
	return nil, nil
}

func (r *Search) stepBack(s *State) (*BlockEvent, error) {
	undone, err := r.last.undoneHeader(s)
	sawReorg := r.search.Passed() < r.last.height && err == nil
	headersAreBack := s.atTip() && s.hasHeader(r.last.height)
	if !sawReorg && !headersAreBack {
		return nil, nil // a repair has lost headers, which will come again
	}
	if err != nil || s.failure() != nil {
		return nil, err
	}
	r.search.GoBackTo(undone.Height - 1)
	r.last = blockID{height: undone.Height - 1, hash: undone.PrevBlock}
	if r.last.height <= r.floor {
		r.last.hash = chainhash.Hash{}
	}
	return &BlockEvent{Header: undone, Disconnected: true}, nil
}

// stepForward passes blocks until one is to be told of. If a branch was left and then taken
// up again, the search goes once more over blocks that the reader has had.
func (r *Search) stepForward(s *State) *BlockEvent {
	for {
		passed := r.search.Passed()
		height := min(r.search.Ready(), r.search.NextMatch())
		if r.everyBlock {
			height = min(height, max(passed, r.last.height)+1)
		}
		if height <= passed || !s.hasHeader(height) {
			return nil
		}
		header := s.headerAt(height)
		if s.failure() != nil {
			return nil
		}
		txs, ok := r.search.Take(height)
		if !ok {
			return nil
		}
		if height <= r.last.height {
			continue
		}
		r.last = blockID{height: height, hash: header.Hash}
		if len(txs) > 0 || r.everyBlock {
			return &BlockEvent{Header: header, Txs: txs}
		}
	}
}

// Add has the blocks after the last event searched for more.
func (r *Search) Add(scripts [][]byte, coins []searches.Coin) error {
	if err := checkSearchable(scripts, coins); err != nil {
		return Invalid(err)
	}
	return r.node.Read(func(*State) error {
		if r.search == nil {
			return errSearchClosed
		}
		r.search.Add(scripts, coins)
		r.waiters.wake() // a reader who waits will have the scanner act on it
		return nil
	})
}

// Close ends the search, and any call of Next.
func (r *Search) Close() {
	r.node.mu.Lock()
	defer r.node.mu.Unlock()
	if r.search != nil {
		r.search.Close()
		r.search = nil
		r.waiters.wake()
	}
}
