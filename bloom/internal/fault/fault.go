// Package fault holds the errors that package bloom exports and the packages
// below it return.
package fault

import "errors"

// Package bloom documents these.
var (
	ErrSize    = errors.New("unusable filter size")
	ErrFormat  = errors.New("malformed filter")
	ErrDamaged = errors.New("damaged filter file")
)
