package spvnode

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/wallet"
)

// An account converts the named wallet, or all of them if name is empty, to the
// public types. Like its state, it is good only under the node's lock.
type account struct {
	*node.State
	name string
}

func (a account) view() ledger.View { return a.View(a.name) }

// readAccount is [node.Read] for the named wallet, if there is one.
func readAccount[T any](n *Node, name string, f func(account) (T, error)) (T, error) {
	return node.Read(n.engine, func(s *node.State) (T, error) {
		if err := s.CheckWallet(name); err != nil {
			var none T
			return none, err
		}
		return f(account{State: s, name: name})
	})
}

var errNegativeSkip = invalid(errors.New("the number of entries to skip cannot be negative"))

// readPage is [readAccount] for a page of a list, and the list's length.
func readPage[T any](n *Node, name string, skip int, f func(account) ([]T, int)) (page []T, total int, err error) {
	if skip < 0 {
		return nil, 0, errNegativeSkip
	}
	page, err = readAccount(n, name, func(a account) ([]T, error) {
		var entries []T
		entries, total = f(a)
		return entries, nil
	})
	if err != nil {
		return nil, 0, err
	}
	return page, total, nil
}

// entriesPerRead is how much of a long history is read at a time, between which the
// node does other work.
const entriesPerRead = 100

func (n *Node) outline(name string) ([]wallet.Entry, error) {
	return readAccount(n, name, func(a account) ([]wallet.Entry, error) { return a.view().Outline(), nil })
}

// readInParts yields what f makes of each few entries, and lets go of the lock between
// them. An error is the last thing yielded.
func readInParts[Entry, T any](
	ctx context.Context, n *Node, name string, entries []Entry, f func(account, []Entry) ([]T, error),
) iter.Seq2[[]T, error] {
	return func(yield func([]T, error) bool) {
		for part := range slices.Chunk(entries, entriesPerRead) {
			if err := ctx.Err(); err != nil {
				yield(nil, err)
				return
			}
			results, err := readAccount(n, name, func(a account) ([]T, error) { return f(a, part) })
			if !yield(results, err) || err != nil {
				return
			}
		}
	}
}

// convertAll returns an empty slice rather than nil, so that its JSON is an array.
func convertAll[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
