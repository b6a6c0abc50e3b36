package scan

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// stateV1 is what release 0.1.0 stored beside a scan position, as far as it differs.
type stateV1 struct {
	CaughtUp  bool        `json:"caught_up"`
	Witnesses []witnessV1 `json:"witnesses"`
	Unaudited int32       `json:"unaudited"` // the lowest block covered by BIP37 alone

	FilterChain struct {
		From    int32           `json:"from"`
		Highest int32           `json:"highest"`
		Marks   []coverage.Mark `json:"marks"`
	} `json:"filter_chain"`
}

// A witnessV1 says that some blocks, none below From, rest on these peers alone.
type witnessV1 struct {
	Peers []string `json:"peers"`
	From  int32    `json:"from"`
}

// unrecorded stands for the peers of blocks that release 0.1.0 noted none for.
const unrecorded = "release 0.1.0"

// upgrade reads the state of release 0.1.0, which covered every wallet up to scanned.
func (st *state) upgrade(data []byte, scanned int32, l *ledger.Ledger) error {
	var old stateV1
	if err := json.Unmarshal(data, &old); err != nil {
		return err
	}
	if st.Version, st.Inherited, st.KeptTo = stateVersion, true, old.FilterChain.Highest; old.CaughtUp {
		st.Confirmed = scanned // if the tip is higher, blocks are missing anyway
	}
	covered := old.coverage(scanned)
	for _, c := range cohort.New(l, nil).All() {
		c.Coverage, st.Cohorts = covered, append(st.Cohorts, c)
	}
	return nil
}

func (old *stateV1) coverage(scanned int32) (c coverage.Coverage) {
	starts := []int32{1, min(max(old.Unaudited, 1), scanned+1), scanned + 1}
	for _, w := range old.Witnesses {
		starts = append(starts, min(max(w.From, 1), scanned+1))
	}
	slices.Sort(starts)
	starts = slices.Compact(starts)
	for i, from := range starts[:len(starts)-1] {
		if e := old.evidence(from); e.Searched() {
			c.Runs = append(c.Runs, coverage.Run{Range: coverage.Range{From: from, To: starts[i+1] - 1}, Evidence: e})
		}
	}
	marks := slices.DeleteFunc(old.FilterChain.Marks, func(m coverage.Mark) bool { return m.Height > scanned })
	// Where BIP37 took turns with filters, the marks commit to filters that were not used.
	if len(marks) > 0 && marks[len(marks)-1].Height < old.Unaudited {
		slices.SortFunc(marks, func(a, b coverage.Mark) int { return cmp.Compare(a.Height, b.Height) })
		c.Seals = []coverage.Seal{{From: old.FilterChain.From, Marks: marks}}
	}
	return c
}

// evidence is the least that a block at height can have had.
func (old *stateV1) evidence(height int32) (e coverage.Evidence) {
	// Any one of these may have answered for it.
	groups := slices.DeleteFunc(slices.Clone(old.Witnesses), func(w witnessV1) bool { return w.From > height })
	var peers, alone []string
	for _, w := range groups {
		switch peers = append(peers, w.Peers...); len(w.Peers) {
		case 0: // they were convicted
			return e
		case 1:
			alone = w.Peers
		}
	}
	switch {
	case alone == nil:
		peers, e.AtLeast = append(peers, unrecorded), 2
	case slices.ContainsFunc(groups, func(w witnessV1) bool { return !slices.Contains(w.Peers, alone[0]) }):
		e.AtLeast = 1
	default: // its word is sure, and so it can be blamed
		peers = slices.Clone(alone)
	}
	slices.Sort(peers)
	if e.Merkle = slices.Compact(peers); height < old.Unaudited {
		e.Merkle, e.Filter = nil, e.Merkle
	}
	return e
}
