package node

import (
	"encoding/binary"

	"github.com/spvnode/spvnode/internal/store"
)

// settings has what the user chose and a backup must keep. The events keep the depth
// that settles a transaction in a note, with how far they have come, which is of no use
// to another store.
var settings = store.UserCollection("settings")

const settledDepthKey = "confirmations"

func putSettledDepth(b *store.Batch, confirmations int32) {
	b.Put(settings, settledDepthKey, binary.BigEndian.AppendUint32(nil, uint32(confirmations)))
}

// backedUpSettledDepth returns 0 if there is none.
func (s *State) backedUpSettledDepth() (int32, error) {
	value, err := s.Store.Get(settings, settledDepthKey)
	if len(value) != 4 {
		return 0, err
	}
	return int32(binary.BigEndian.Uint32(value)), nil
}

// restoreSettledDepth sets the depth that a backup had, unless this store has one.
func (s *State) restoreSettledDepth(b *store.Batch) error {
	depth, err := s.backedUpSettledDepth()
	if depth > 0 && s.builder.SettledDepth() == 0 {
		s.builder.SetSettledDepth(depth, b.Notes)
	}
	return err
}

// backUpSettledDepth is for a depth that was set before store format 3.
func (s *State) backUpSettledDepth() error {
	depth := s.builder.SettledDepth()
	backedUp, err := s.backedUpSettledDepth()
	if err != nil || depth == 0 || backedUp == depth {
		return err
	}
	var b store.Batch
	putSettledDepth(&b, depth)
	return s.Store.PutItems(b.Items...)
}
