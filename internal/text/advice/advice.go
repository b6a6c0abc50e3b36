// Package advice lets an error carry what to type on the command line, without
// that showing to a Go program, which has no command line.
package advice

import "errors"

type advised struct {
	error
	advice string
}

func (a advised) Unwrap() error { return a.error }

// Add returns err with advice that only [Text] shows.
func Add(err error, advice string) error { return advised{error: err, advice: advice} }

// Text returns err's text followed by its advice, if it has any.
func Text(err error) string {
	if a, ok := errors.AsType[advised](err); ok {
		return err.Error() + "; " + a.advice
	}
	return err.Error()
}
