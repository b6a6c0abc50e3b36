package node

import "errors"

// The kinds of error that the root package documents.
var (
	ErrInvalid    = errors.New("invalid input")
	ErrNotFound   = errors.New("not found")
	ErrUnserved   = errors.New("no peer offers this mode")
	ErrNotScanned = errors.New("the wallet is not scanned yet")
)

var (
	// ErrClosed is the answer to everything after [Node.Close].
	ErrClosed = errors.New("the node is closed")

	// ErrNegativeDepth is an [ErrInvalid].
	ErrNegativeDepth = Invalid(errors.New("a number of confirmations cannot be negative"))

	// errRepaired means that the state was replaced, and any change to the old one lost.
	errRepaired = errors.New("the store was damaged and has been repaired, so this was not done: try again")
)

// A kindError is an error of one of the kinds above, whose text is its cause's alone.
type kindError struct{ kind, cause error }

func (e kindError) Error() string   { return e.cause.Error() }
func (e kindError) Unwrap() []error { return []error{e.kind, e.cause} }

// Invalid returns cause as an [ErrInvalid].
func Invalid(cause error) error { return kindError{kind: ErrInvalid, cause: cause} }

// NotFound returns cause as an [ErrNotFound].
func NotFound(cause error) error { return kindError{kind: ErrNotFound, cause: cause} }
