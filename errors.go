package spvnode

import (
	"fmt"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
)

// Errors to test for with [errors.Is].
var (
	// ErrLocked means that another process has the network's folder open.
	ErrLocked = store.ErrLocked

	// ErrInvalid means that the caller's input was refused and nothing changed.
	ErrInvalid = node.ErrInvalid

	// ErrNotFound means that no such wallet, watch, order, transaction or block is known.
	ErrNotFound = node.ErrNotFound

	// ErrUnserved means that no peer offers what the mode needs, or the block that was asked for.
	ErrUnserved = node.ErrUnserved

	// ErrNotScanned means that the wallet's next address may have been paid before, as
	// its past is not searched yet. Try again once the wallet has synced.
	ErrNotScanned = node.ErrNotScanned

	// ErrClosed means that the node, or the search, has been closed.
	ErrClosed = node.ErrClosed

	// ErrEventsLost means that [Node.Events] cannot resume from where it was asked to.
	ErrEventsLost = events.ErrLost
)

func invalid(cause error) error  { return node.Invalid(cause) }
func notFound(cause error) error { return node.NotFound(cause) }

// invalidItem refuses the one at index among count items, and says which if there are several.
func invalidItem(noun string, index, count int, cause error) error {
	if count > 1 {
		cause = fmt.Errorf("%s %d: %w", noun, index+1, cause)
	}
	return invalid(cause)
}
