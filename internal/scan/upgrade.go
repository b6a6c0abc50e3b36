package scan

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/groups"
)

// stateV1 is what release 0.1.0 stored beside a scan position, as far as it differs.
type stateV1 struct {
	CaughtUp  bool        `json:"caught_up"`
	Sources   []sourcesV1 `json:"witnesses"`
	Unaudited int32       `json:"unaudited"` // the lowest block covered by BIP37 alone

	FilterChain struct {
		From    int32                   `json:"from"`
		Highest int32                   `json:"highest"`
		Headers []coverage.FilterHeader `json:"marks"`
	} `json:"filter_chain"`
}

// sourcesV1 says that some blocks, none below From, rest on these peers alone.
type sourcesV1 struct {
	Peers []string `json:"peers"`
	From  int32    `json:"from"`
}

// unrecorded stands for the peers of blocks that release 0.1.0 noted none for.
const unrecorded = "release 0.1.0"

// upgradeFromVersion1 reads the state of release 0.1.0, which covered every wallet up to scanned.
func (s *storedState) upgradeFromVersion1(data []byte, scanned int32, l *ledger.Ledger) error {
	var old stateV1
	if err := json.Unmarshal(data, &old); err != nil {
		return err
	}
	s.Inherited = true
	s.KeptTo = old.FilterChain.Highest
	if old.CaughtUp {
		s.ConfirmedTip = scanned // if the tip is higher, blocks are missing anyway
	}
	covered := old.coverage(scanned)
	s.Groups = groups.NewSet(l, nil).All()
	for _, g := range s.Groups {
		g.Coverage = covered
	}
	return nil
}

func (old *stateV1) coverage(scanned int32) coverage.Coverage {
	end := scanned + 1
	clamp := func(height int32) int32 { return min(max(height, 1), end) }
	boundaries := []int32{1, clamp(old.Unaudited), end}
	for _, sources := range old.Sources {
		boundaries = append(boundaries, clamp(sources.From))
	}
	slices.Sort(boundaries)
	boundaries = slices.Compact(boundaries)

	var c coverage.Coverage
	for i, from := range boundaries[:len(boundaries)-1] {
		if e := old.evidence(from); e.Searched() {
			c.Runs = append(c.Runs, coverage.Run{Range: coverage.Between(from, boundaries[i+1]-1), Evidence: e})
		}
	}
	headers := slices.DeleteFunc(old.FilterChain.Headers, func(h coverage.FilterHeader) bool { return h.Height > scanned })
	// Where BIP37 took turns with filters, the headers commit to filters that were not used.
	if len(headers) > 0 && headers[len(headers)-1].Height < old.Unaudited {
		slices.SortFunc(headers, func(a, b coverage.FilterHeader) int { return cmp.Compare(a.Height, b.Height) })
		c.FilterChains = []coverage.FilterChain{{From: old.FilterChain.From, Headers: headers}}
	}
	return c
}

// evidence is the least that a block at height can have had.
func (old *stateV1) evidence(height int32) coverage.Evidence {
	// Any one of these may have answered for it.
	candidates := slices.DeleteFunc(slices.Clone(old.Sources), func(s sourcesV1) bool { return s.From > height })
	var peers []string
	lonePeer := ""
	for _, sources := range candidates {
		if len(sources.Peers) == 0 { // they were banned
			return coverage.Evidence{}
		}
		if len(sources.Peers) == 1 {
			lonePeer = sources.Peers[0]
		}
		peers = append(peers, sources.Peers...)
	}

	var e coverage.Evidence
	withoutLonePeer := func(s sourcesV1) bool { return !slices.Contains(s.Peers, lonePeer) }
	switch {
	case lonePeer == "":
		peers = append(peers, unrecorded)
		e.AtLeast = 2
	case slices.ContainsFunc(candidates, withoutLonePeer):
		e.AtLeast = 1
	default: // it surely answered, and so it can be banned for that
		peers = []string{lonePeer}
	}
	slices.Sort(peers)
	peers = slices.Compact(peers)
	if height < old.Unaudited {
		e.Filter = peers
	} else {
		e.Merkle = peers
	}
	return e
}
