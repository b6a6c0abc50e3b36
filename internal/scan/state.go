package scan

import (
	"encoding/json"
	"fmt"
	"math"

	"github.com/spvnode/spvnode/filterload"
)

const (
	stateVersion = 1

	// never is a height above every block.
	never = math.MaxInt32
)

// state is what a scanner stores besides headers, wallet and position.
type state struct {
	Version int `json:"version"`

	// CaughtUp is set while the headers reach the best tip that peers showed.
	CaughtUp  bool  `json:"caught_up"`
	Announced int32 `json:"announced"` // the last tip that an Output announced
	Mode      Mode  `json:"mode,omitempty"`

	Plan   *filterload.Plan `json:"plan,omitempty"`
	Warned bool             `json:"warned"` // of what BIP37 shows a discovered peer

	Witnesses witnesses `json:"witnesses,omitempty"`
	Unaudited int32     `json:"unaudited"` // the lowest block covered by BIP37 alone

	FilterChain filterChain `json:"filter_chain"`
}

func decodeState(data []byte) (state, error) {
	st := state{Version: stateVersion, Unaudited: never}
	if data == nil {
		return st, nil
	}
	if err := json.Unmarshal(data, &st); err != nil {
		return st, fmt.Errorf("the stored scan state is unreadable: %w", err)
	}
	if st.Version != stateVersion {
		return st, fmt.Errorf("the stored scan state has format %d, and this spvnode reads %d: upgrade it", st.Version, stateVersion)
	}
	return st, nil
}

// State returns what must be stored with an [Output] and given to [New] later.
func (s *Scanner) State() ([]byte, error) { return json.Marshal(&s.state) }

// forgetAbove drops what was noted of the blocks above height.
func (st *state) forgetAbove(height int32) {
	st.Witnesses.forgetAbove(height)
	st.FilterChain.forgetAbove(height)
	if st.Unaudited > height {
		st.Unaudited = never
	}
}
