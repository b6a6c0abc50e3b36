package scan

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
)

const (
	stateVersion = 2

	// unconfirmed is the confirmed tip when there is none.
	unconfirmed = -1
)

// state is what a scanner stores besides headers and ledger.
type state struct {
	Version int              `json:"version"`
	Cohorts []*cohort.Cohort `json:"cohorts,omitempty"`

	// Policy and Confirmed are as they were when peers last confirmed the tip, so
	// that the answer to "synced" stays the same once they have gone.
	Policy    coverage.Policy `json:"policy"`
	Confirmed int32           `json:"confirmed"`

	// Inherited is set from an upgrade until the first policy is known.
	Inherited bool `json:"inherited,omitempty"`

	// HeadersSince is a Unix time from which headers are wanted; see WantHeaders.
	HeadersSince int64 `json:"headers_since,omitempty"`

	Announced int32 `json:"announced"` // the last tip that an Output announced
	Mode      Mode  `json:"mode,omitempty"`

	Plan      *filterload.Plan `json:"plan,omitempty"`
	Warned    bool             `json:"warned,omitempty"`     // of what BIP37 shows a discovered peer
	KeptTo    int32            `json:"kept_to,omitempty"`    // no compact filter above it has been kept
	BlockSize int              `json:"block_size,omitempty"` // of recent blocks
}

func decodeState(data []byte, scanned int32, l *ledger.Ledger) (state, error) {
	st := state{Version: stateVersion, Confirmed: unconfirmed}
	if data == nil {
		return st, nil
	}
	err := json.Unmarshal(data, &st)
	switch {
	case err == nil && st.Version == 1:
		err = st.upgrade(data, scanned, l)
	case err == nil && st.Version != stateVersion:
		return st, fmt.Errorf("the stored scan state has format %d, and this spvnode reads %d: upgrade it", st.Version, stateVersion)
	case err == nil && slices.ContainsFunc(st.Cohorts, func(c *cohort.Cohort) bool { return c == nil || !c.Sound() }):
		err = errors.New("its coverage is out of order")
	}
	if err != nil {
		return st, fmt.Errorf("the stored scan state is unreadable: %w", err)
	}
	return st, nil
}

// State returns what must be stored with an [Output] and given to [New] later.
func (s *Scanner) State() ([]byte, error) {
	s.state.Cohorts, s.state.KeptTo, s.state.BlockSize = s.cohorts.All(), s.filters.Highest, int(s.stats.BlockSize)
	return json.Marshal(&s.state)
}
