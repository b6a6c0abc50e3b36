package bloom

import (
	"errors"

	"github.com/spvnode/spvnode/bloom/internal/fault"
)

// Errors that callers can tell apart with [errors.Is]. The returned errors wrap
// them and add the particulars.
var (
	// ErrRate reports a false-positive rate outside (0, 1).
	ErrRate = errors.New("the false-positive rate must lie between 0 and 1, both excluded")
	// ErrSize reports a size or count that the kind of filter cannot have.
	ErrSize = fault.ErrSize
	// ErrFull reports more keys than the filter can hold.
	ErrFull = errors.New("too many keys")
	// ErrUnlike reports filters that differ in kind, size or hashing.
	ErrUnlike = errors.New("unlike filters")
	// ErrFormat reports input that is not a filter, or is cut short.
	ErrFormat = fault.ErrFormat
	// ErrDamaged reports a file with a block that fails its checksum.
	ErrDamaged = fault.ErrDamaged
)
