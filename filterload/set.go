package filterload

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/bloom"
)

// A Plan is the shape of a wallet's filters.
type Plan struct {
	Rate     float64 `json:"rate"` // the target for each filter
	Tweak    uint32  `json:"tweak"`
	Filters  int     `json:"filters"`
	Capacity int     `json:"capacity"` // elements in each filter at Rate
}

// A Set is a wallet's elements, split over the filters of a plan. A block is
// covered once it has been matched against each of them.
type Set struct {
	plan   Plan
	parts  []part
	partOf map[wire.OutPoint]int
}

type part struct {
	scripts   *bloom.BIP37
	count     int // of script elements
	outpoints map[wire.OutPoint]struct{}
}

func (p *part) size() int { return p.count + len(p.outpoints) }

// tweakAttempts bounds the search for a tweak under which the empty element
// misses. Each attempt fails about as often as the target rate.
const tweakAttempts = 1000

// NewSet builds filters at the given rate. It keeps the shape of the previous
// plan while the elements fit; for a first set, previous needs only a random
// Tweak. A script without an [Element] is an error.
func NewSet(previous Plan, rate float64, scripts iter.Seq[[]byte], outpoints iter.Seq[wire.OutPoint]) (*Set, error) {
	if _, _, err := bloom.PlanBIP37(minCapacity, rate); err != nil {
		return nil, err
	}
	var elements [][]byte
	for script := range scripts {
		element := Element(script)
		if element == nil {
			return nil, fmt.Errorf("script %x pushes no data, so BIP37 cannot match it", script)
		}
		elements = append(elements, element)
	}
	awaited := slices.Collect(outpoints)
	n := len(elements) + len(awaited)

	plan := previous
	fresh := planFor(n, rate, previous.Tweak)
	if plan.Rate != rate || plan.Filters < 1 || plan.Filters > 2*fresh.Filters ||
		plan.Capacity < minCapacity || plan.Capacity > bloom.BIP37Capacity(rate) || plan.Filters*plan.room() < n {
		plan = fresh
	}
	for range tweakAttempts {
		s, err := fill(plan, elements, awaited)
		switch {
		case err != nil:
			return nil, err
		case slices.ContainsFunc(s.parts, func(p part) bool { return p.size() > plan.room() }):
			plan.Filters = max(plan.Filters+1, fresh.Filters)
		case s.matchesEmpty():
			plan.Tweak++
		default:
			return s, nil
		}
	}
	return nil, errors.New("every filter at this rate matches all segwit outputs: choose a lower rate")
}

const minCapacity = 32

// planFor leaves headroom, so that the shape seldom changes.
func planFor(n int, rate float64, tweak uint32) Plan {
	most := bloom.BIP37Capacity(rate)
	usual := most * 3 / 4
	return Plan{
		Rate:     rate,
		Tweak:    tweak,
		Filters:  max(1, (n+usual-1)/usual),
		Capacity: min(n*3/2+minCapacity, most),
	}
}

// room is how full a filter may start. Several filters keep slack, since new
// coins can all fall to one of them.
func (p Plan) room() int {
	if p.Filters > 1 {
		return p.Capacity * 9 / 10
	}
	return p.Capacity
}

func fill(plan Plan, elements [][]byte, outpoints []wire.OutPoint) (*Set, error) {
	size, hashes, err := bloom.PlanBIP37(plan.Capacity, plan.Rate)
	if err != nil {
		return nil, err
	}
	s := &Set{plan: plan, parts: make([]part, plan.Filters), partOf: make(map[wire.OutPoint]int, len(outpoints))}
	for i := range s.parts {
		s.parts[i].outpoints = make(map[wire.OutPoint]struct{})
		if s.parts[i].scripts, err = bloom.NewBIP37(size, max(hashes, 1), plan.Tweak); err != nil {
			return nil, err
		}
	}
	for _, element := range elements {
		p := &s.parts[s.place(element)]
		p.scripts.Add(element)
		p.count++
	}
	for _, op := range outpoints {
		s.Add(op, nil)
	}
	return s, nil
}

func (s *Set) place(element []byte) int {
	return int(xxh3.HashSeed(element, uint64(s.plan.Tweak)) % uint64(len(s.parts)))
}

// matchesEmpty reports whether a filter holds the empty element. btcd tests
// OP_0 as one, so such a filter would match every segwit v0 output.
func (s *Set) matchesEmpty() bool {
	for i := range s.parts {
		if s.build(i).Contains(nil) {
			return true
		}
	}
	return false
}

// Plan returns the shape that the set settled on.
func (s *Set) Plan() Plan { return s.plan }

// Add awaits an outpoint, and returns its filter and whether it is new. A coin
// goes to the filter of its script, where a peer adds it unasked; script is nil
// for other outpoints.
func (s *Set) Add(op wire.OutPoint, script []byte) (filter int, added bool) {
	if filter, ok := s.partOf[op]; ok {
		return filter, false
	}
	element := Element(script)
	if element == nil {
		element = outpointElement(op)
	}
	filter = s.place(element)
	s.partOf[op] = filter
	s.parts[filter].outpoints[op] = struct{}{}
	return filter, true
}

// Remove leaves a spent outpoint out of later loads.
func (s *Set) Remove(op wire.OutPoint) {
	if filter, ok := s.partOf[op]; ok {
		delete(s.partOf, op)
		delete(s.parts[filter].outpoints, op)
	}
}

// Outgrown reports whether the filter holds more than its rate allows, and a
// new Set is due.
func (s *Set) Outgrown(filter int) bool { return s.parts[filter].size() > s.plan.Capacity }

func (s *Set) build(filter int) *bloom.BIP37 {
	f := s.parts[filter].scripts.Clone()
	for op := range s.parts[filter].outpoints {
		f.Add(outpointElement(op))
	}
	return f
}

// Load returns the message that gives a peer one of the filters, and the mirror
// of the peer's copy. It returns false if outpoints added since [NewSet] have
// made the filter match the empty element: a new Set is due then too.
func (s *Set) Load(filter int) (*wire.MsgFilterLoad, *Mirror, bool) {
	f := s.build(filter)
	if f.Contains(nil) {
		return nil, nil, false
	}
	msg := wire.NewMsgFilterLoad(f.Bytes(), uint32(f.Hashes()), f.Tweak(), wire.BloomUpdateAll)
	return msg, &Mirror{loaded: f, current: f.Clone(), rate: f.Rate(), limit: wearLimit(max(s.plan.Rate, f.Rate()))}, true
}
