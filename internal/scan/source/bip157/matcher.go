package bip157

import (
	"slices"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// Odds is how many scripts must be tried for one false match (BIP158).
const Odds = 784931

// A matcher tests filters for a target's scripts.
type matcher struct {
	*bloom.Matcher
	target  source.Target
	scripts int
}

func newMatcher(t source.Target) matcher {
	scripts := slices.AppendSeq(make([][]byte, 0, t.Size()), t.Scripts())
	return matcher{Matcher: bloom.NewMatcher(scripts), target: t, scripts: len(scripts)}
}
