package coverage

import "slices"

// A Method is a way of searching a block. Methods combine as a set of bits.
type Method uint8

// The methods.
const (
	Merkle Method = 1 << iota // a peer's merkle block (BIP37)
	Filter                    // a compact filter (BIP157)
	Whole                     // the block itself, which needs nobody's word

	AnyMethod = Merkle | Filter | Whole
)

// Has reports whether the set holds any of methods.
func (m Method) Has(methods Method) bool { return m&methods != 0 }

// A Word is a peer's answer about a block. Peers go by address: one that
// reconnects is no second opinion.
type Word struct {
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
	// pooled from several runs: for each block at least this many of the peers
	// answered, and one of them by each method that has a list.
	AtLeast int `json:"at_least,omitempty"`
}

// Searched reports whether there is any evidence.
func (e Evidence) Searched() bool { return e.Whole || e.Witnesses() > 0 }

// Pooled reports whether the evidence no longer tells who answered for which block.
func (e Evidence) Pooled() bool { return e.AtLeast > 0 }

// Witnesses returns how many different peers answered for each block.
func (e Evidence) Witnesses() int {
	if e.Pooled() {
		return e.AtLeast
	}
	n := len(e.Merkle)
	for _, peer := range e.Filter {
		if !slices.Contains(e.Merkle, peer) {
			n++
		}
	}
	return n
}

// Words lists the peers with their methods.
func (e Evidence) Words() (words []Word) {
	for _, peer := range e.Merkle {
		words = append(words, Word{peer, Merkle})
	}
	for _, peer := range e.Filter {
		words = append(words, Word{peer, Filter})
	}
	return words
}

// Names reports whether peer is listed under one of methods.
func (e Evidence) Names(peer string, methods Method) bool {
	return methods.Has(Merkle) && slices.Contains(e.Merkle, peer) || methods.Has(Filter) && slices.Contains(e.Filter, peer)
}

func (e Evidence) equal(other Evidence) bool {
	return e.Whole == other.Whole && e.AtLeast == other.AtLeast && slices.Equal(e.Merkle, other.Merkle) && slices.Equal(e.Filter, other.Filter)
}

// with adds a word. A member of a pool may have been counted already, so a pool
// that falls short of want gives way to that one sure word.
func (e Evidence) with(w Word, want int) Evidence {
	switch {
	case e.Whole || w.Method == Whole:
		return Evidence{Whole: true}
	case !e.Pooled():
	case !e.Names(w.Peer, AnyMethod):
		e.AtLeast++
	case e.AtLeast < want:
		e = Evidence{}
	}
	if w.Method == Merkle {
		e.Merkle = including(e.Merkle, w.Peer)
	} else {
		e.Filter = including(e.Filter, w.Peer)
	}
	return e
}

// without takes back a peer's words. A pool cannot tell what is left.
func (e Evidence) without(peer string, methods Method) Evidence {
	if !e.Names(peer, methods) {
		return e
	}
	if e.Pooled() {
		return Evidence{}
	}
	is := func(other string) bool { return other == peer }
	if methods.Has(Merkle) {
		e.Merkle = slices.DeleteFunc(slices.Clone(e.Merkle), is)
	}
	if methods.Has(Filter) {
		e.Filter = slices.DeleteFunc(slices.Clone(e.Filter), is)
	}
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
	if pooled, ok := pool(a, b, want); ok {
		return pooled
	}
	if a.Pooled() || b.Pooled() {
		return Evidence{}
	}
	return Evidence{Merkle: intersection(a.Merkle, b.Merkle), Filter: intersection(a.Filter, b.Filter)}
}

// maxPool bounds what one peer's conviction can void.
const maxPool = 16

// pool joins evidence that has enough witnesses and the same methods.
func pool(a, b Evidence, want int) (Evidence, bool) {
	pooled := Evidence{Merkle: union(a.Merkle, b.Merkle), Filter: union(a.Filter, b.Filter), AtLeast: min(a.Witnesses(), b.Witnesses())}
	alike := (len(a.Merkle) > 0) == (len(b.Merkle) > 0) && (len(a.Filter) > 0) == (len(b.Filter) > 0)
	return pooled, alike && pooled.AtLeast >= max(want, 1) && max(len(pooled.Merkle), len(pooled.Filter)) <= maxPool
}

func including(peers []string, peer string) []string {
	at, found := slices.BinarySearch(peers, peer)
	if found {
		return peers
	}
	return slices.Insert(slices.Clip(peers), at, peer)
}

func union(a, b []string) []string {
	if !slices.ContainsFunc(b, func(s string) bool { return !slices.Contains(a, s) }) {
		return a
	}
	all := slices.Concat(a, b)
	slices.Sort(all)
	return slices.Compact(all)
}

func intersection(a, b []string) []string {
	return slices.DeleteFunc(slices.Clone(a), func(s string) bool { return !slices.Contains(b, s) })
}
