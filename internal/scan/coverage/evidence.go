package coverage

import "slices"

// A Method is a way of searching a block. Methods combine as a set of bits.
type Method uint8

// The methods.
const (
	Merkle Method = 1 << iota // a peer's merkle block (BIP37)
	Filter                    // a compact filter (BIP157)
	Whole                     // the block itself, from which no peer can leave anything out

	AnyMethod = Merkle | Filter | Whole
)

// Has reports whether the set holds any of methods.
func (m Method) Has(methods Method) bool { return m&methods != 0 }

// An Answer says who answered about a block, and how. Peer is the node's identity
// and not its connection, since a node that reconnects is no second opinion.
type Answer struct {
	Peer   string
	Method Method
}

// Evidence is how a block was searched. The zero value is not at all. Its lists
// are sorted, and shared between copies, so they are never changed in place.
type Evidence struct {
	Whole  bool     `json:"whole,omitempty"`
	Merkle []string `json:"merkle,omitempty"`
	Filter []string `json:"filter,omitempty"`

	// AtLeast is 0 if every listed peer answered. Otherwise the evidence is
	// merged from several runs: for each block at least this many of the peers
	// answered, and one of them by each method that has a list.
	AtLeast int `json:"at_least,omitempty"`
}

// Searched reports whether there is any evidence.
func (e Evidence) Searched() bool {
	return e.Whole || e.Merged() || len(e.Merkle) > 0 || len(e.Filter) > 0
}

// Merged reports whether the evidence no longer tells who answered for which block.
func (e Evidence) Merged() bool { return e.AtLeast > 0 }

// PeerCount returns how many different peers answered for each block.
func (e Evidence) PeerCount() int {
	if e.Merged() {
		return e.AtLeast
	}
	count := len(e.Merkle)
	for _, peer := range e.Filter {
		if !slices.Contains(e.Merkle, peer) {
			count++
		}
	}
	return count
}

// Peers lists the peers that answered by any method, sorted.
func (e Evidence) Peers() []string { return union(e.Merkle, e.Filter) }

// Answers lists the peers with their methods.
func (e Evidence) Answers() []Answer {
	var answers []Answer
	for _, peer := range e.Merkle {
		answers = append(answers, Answer{Peer: peer, Method: Merkle})
	}
	for _, peer := range e.Filter {
		answers = append(answers, Answer{Peer: peer, Method: Filter})
	}
	return answers
}

// Names reports whether peer is listed under one of methods.
func (e Evidence) Names(peer string, methods Method) bool {
	if methods.Has(Merkle) && slices.Contains(e.Merkle, peer) {
		return true
	}
	return methods.Has(Filter) && slices.Contains(e.Filter, peer)
}

func (e Evidence) equal(other Evidence) bool {
	return e.Whole == other.Whole && e.AtLeast == other.AtLeast &&
		slices.Equal(e.Merkle, other.Merkle) && slices.Equal(e.Filter, other.Filter)
}

// with adds an answer. want is [Policy.Want].
func (e Evidence) with(a Answer, want int) Evidence {
	if e.Whole || a.Method == Whole {
		return Evidence{Whole: true}
	}
	if e.Merged() && !e.Names(a.Peer, AnyMethod) {
		e.AtLeast++
	} else if e.Merged() && e.AtLeast < want {
		// The peer may have been counted already. Its one sure answer can be built on.
		e = Evidence{}
	}
	if a.Method == Merkle {
		e.Merkle = including(e.Merkle, a.Peer)
	} else {
		e.Filter = including(e.Filter, a.Peer)
	}
	return e
}

// without takes back a peer's answers. Merged evidence cannot tell what is left.
func (e Evidence) without(peer string, methods Method) Evidence {
	if !e.Names(peer, methods) {
		return e
	}
	if e.Merged() {
		return Evidence{}
	}
	if methods.Has(Merkle) {
		e.Merkle = excluding(e.Merkle, peer)
	}
	if methods.Has(Filter) {
		e.Filter = excluding(e.Filter, peer)
	}
	return e
}

// renamed gives a peer's answers to another identity, which may be listed too.
func (e Evidence) renamed(from, to string) Evidence {
	if !e.Names(from, AnyMethod) {
		return e
	}
	if e.AtLeast > 1 && e.Names(to, AnyMethod) {
		e.AtLeast-- // they may have been counted as two
	}
	e.Merkle = replacing(e.Merkle, from, to)
	e.Filter = replacing(e.Filter, from, to)
	return e
}

// common returns evidence that holds wherever a or b does.
func common(a, b Evidence, want int) Evidence {
	switch {
	case a.Whole || a.equal(b):
		return b
	case b.Whole:
		return a
	}
	if merged, ok := merge(a, b, want); ok {
		return merged
	}
	if a.Merged() || b.Merged() {
		return Evidence{}
	}
	return Evidence{Merkle: intersection(a.Merkle, b.Merkle), Filter: intersection(a.Filter, b.Filter)}
}

// maxMergedPeers bounds how much must be searched again when one peer is banned.
const maxMergedPeers = 16

// merge joins evidence that has enough peers and the same methods.
func merge(a, b Evidence, want int) (Evidence, bool) {
	atLeast := min(a.PeerCount(), b.PeerCount())
	if atLeast < max(want, 1) || a.methods() != b.methods() {
		return Evidence{}, false
	}
	merged := Evidence{Merkle: union(a.Merkle, b.Merkle), Filter: union(a.Filter, b.Filter), AtLeast: atLeast}
	return merged, max(len(merged.Merkle), len(merged.Filter)) <= maxMergedPeers
}

// methods returns those that have a list of peers.
func (e Evidence) methods() Method {
	var methods Method
	if len(e.Merkle) > 0 {
		methods |= Merkle
	}
	if len(e.Filter) > 0 {
		methods |= Filter
	}
	return methods
}
