// Package lazy compiles regular expressions when they are first used, so that a
// program does not pay at start-up for those of every command.
package lazy

import (
	"regexp"
	"sync"
)

// A Pattern returns its expression, compiled. It is safe for concurrent use.
type Pattern func() *regexp.Regexp

// Regexp is [regexp.MustCompile], put off until the first call of the result.
func Regexp(expression string) Pattern {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
}
