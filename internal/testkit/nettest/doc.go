// Package nettest has loopback stand-ins for the services that peer discovery
// relies on: a DNS seed ([StartDNS]) and a SOCKS5 proxy ([StartSOCKS]). Both
// record what they were asked, never reach beyond loopback, and stop when the
// test ends.
//
// Both answer for a name's subdomains too, unless those have entries of their
// own, so an entry for "seed.test" also serves a query by service bits such as
// "x9.seed.test".
package nettest

import (
	"slices"
	"strings"
	"sync"
)

// lookup finds the entry for name or for its closest parent domain.
func lookup[V any](table map[string]V, name string) (V, bool) {
	for {
		value, ok := table[name]
		_, parent, hasParent := strings.Cut(name, ".")
		if ok || !hasParent {
			return value, ok
		}
		name = parent
	}
}

// journal is a list that is safe for concurrent use.
type journal struct {
	mu    sync.Mutex
	lines []string
}

func (j *journal) add(line string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines, line)
}

func (j *journal) all() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.lines)
}
