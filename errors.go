package spvnode

import (
	"errors"

	"github.com/spvnode/spvnode/internal/eventlog"
	"github.com/spvnode/spvnode/internal/store"
)

// Errors to test for with [errors.Is].
var (
	// ErrLocked means that another process has the network's folder open.
	ErrLocked = store.ErrLocked

	// ErrInvalid means that the caller's input was refused and nothing changed.
	ErrInvalid = errors.New("invalid input")

	// ErrNotFound means that no such wallet, watch or transaction is known.
	ErrNotFound = errors.New("not found")

	// ErrUnserved means that no peer offers what the mode needs.
	ErrUnserved = errors.New("no peer offers this mode")

	// ErrEventsLost means that [Node.Events] cannot resume from where it was asked to.
	ErrEventsLost = eventlog.ErrLost

	errClosed = errors.New("the node is closed")
)

// A kindError is an error of one of the kinds above, whose text is its cause's alone.
type kindError struct{ kind, cause error }

func (e kindError) Error() string   { return e.cause.Error() }
func (e kindError) Unwrap() []error { return []error{e.kind, e.cause} }

func invalid(cause error) error  { return kindError{ErrInvalid, cause} }
func notFound(cause error) error { return kindError{ErrNotFound, cause} }
