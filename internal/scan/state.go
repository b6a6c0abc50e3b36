package scan

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/groups"
)

const (
	// stateVersion 3 is version 2 with a few more fields, and may be compressed.
	stateVersion = 3

	// A state is stored with every block. Above this size it is compressed, since most of
	// it is then the same coverage over again for each wallet.
	compressAbove = 4 << 10
	maxStateSize  = 1 << 30

	// unconfirmed is the confirmed tip when there is none.
	unconfirmed = -1
)

// storedState is what a scanner stores besides headers and ledger.
type storedState struct {
	Version int             `json:"version"`
	Groups  []*groups.Group `json:"cohorts,omitempty"`

	// Policy and ConfirmedTip are as they were when peers last confirmed the tip.
	Policy       coverage.Policy `json:"policy"`
	ConfirmedTip int32           `json:"confirmed"`

	// Identities has what each named peer's address last led to.
	Identities map[string]string `json:"identities,omitempty"`

	// Inherited is set from an upgrade of release 0.1.0 until the first policy is known.
	Inherited bool `json:"inherited,omitempty"`

	// HeadersSince is a Unix time from which headers are wanted; see [Scanner.WantHeaders].
	HeadersSince int64 `json:"headers_since,omitempty"`

	AnnouncedTip int32 `json:"announced"` // the last one that an Output announced
	Mode         Mode  `json:"mode,omitempty"`

	Plan      *filterload.Plan `json:"plan,omitempty"`
	Warned    bool             `json:"warned,omitempty"`     // of what BIP37 shows a stranger
	KeptTo    int32            `json:"kept_to,omitempty"`    // no compact filter above it has been kept
	BlockSize int              `json:"block_size,omitempty"` // of recent blocks
}

// State returns what must be stored with an [Output] and given to [New] later.
func (s *Scanner) State() ([]byte, error) {
	s.stored.Groups = s.groups.All()
	s.stored.Identities = s.peers.Identities
	s.stored.KeptTo = s.dispatcher.filterCache.Highest
	s.stored.BlockSize = int(s.stats.BlockSize)
	data, err := json.Marshal(&s.stored)
	if err != nil || len(data) <= compressAbove {
		return data, err
	}
	return compress(data)
}

func decodeState(data []byte, scanned int32, l *ledger.Ledger) (storedState, error) {
	state := storedState{Version: stateVersion, ConfirmedTip: unconfirmed}
	if data == nil {
		return state, nil
	}
	if err := state.decode(data, scanned, l); err != nil {
		return state, fmt.Errorf("the stored scan state is unreadable: %w", err)
	}
	return state, nil
}

func (s *storedState) decode(data []byte, scanned int32, l *ledger.Ledger) error {
	data, err := decompress(data)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(data, s); err != nil {
		return err
	}
	version := s.Version
	s.Version = stateVersion
	switch {
	case version == 1:
		return s.upgradeFromVersion1(data, scanned, l)
	case version < 1 || version > stateVersion:
		return fmt.Errorf("it has format %d, and this spvnode reads up to %d: upgrade it", version, stateVersion)
	case slices.ContainsFunc(s.Groups, func(g *groups.Group) bool { return g == nil || !g.Valid() }):
		return errors.New("its coverage is out of order")
	}
	return nil
}

// compressors are kept, since each takes about a megabyte.
var compressors = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

func compress(data []byte) ([]byte, error) {
	w := compressors.Get().(*gzip.Writer)
	defer compressors.Put(w)
	var compressed bytes.Buffer
	w.Reset(&compressed)
	_, err := w.Write(data)
	err = errors.Join(err, w.Close())
	return compressed.Bytes(), err
}

// decompress returns plain JSON as it is.
func decompress(data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte("{")) {
		return data, nil
	}
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, maxStateSize))
}
