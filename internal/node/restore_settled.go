package node

import (
	"encoding/binary"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/store"
)

// settings has what the user chose and a backup must keep. The events keep the depth
// that settles a transaction in a note, with how far they have come, which is of no use
// to another store.
var settings = store.UserCollection("settings")

const settledDepthKey = "confirmations"

// A settledDepth keeps the depth that the events use, and its copy in [settings], the same.
type settledDepth struct {
	store  *store.Store
	events *events.Builder
}

func (d settledDepth) set(b *store.Batch, confirmations int32) {
	d.events.SetSettledDepth(confirmations, b.Notes)
	putSettledDepth(b, confirmations)
}

func putSettledDepth(b *store.Batch, confirmations int32) {
	b.Put(settings, settledDepthKey, binary.BigEndian.AppendUint32(nil, uint32(confirmations)))
}

// backedUp returns 0 if there is none.
func (d settledDepth) backedUp() (int32, error) {
	value, err := d.store.Get(settings, settledDepthKey)
	if len(value) != 4 {
		return 0, err
	}
	return int32(binary.BigEndian.Uint32(value)), nil
}

// restore sets the depth that a backup had, unless this store has one.
func (d settledDepth) restore(b *store.Batch) error {
	depth, err := d.backedUp()
	if depth > 0 && d.events.SettledDepth() == 0 {
		d.events.SetSettledDepth(depth, b.Notes)
	}
	return err
}

// backUp is for a depth that was set before store format 3.
func (d settledDepth) backUp() error {
	depth := d.events.SettledDepth()
	backedUp, err := d.backedUp()
	if err != nil || depth == 0 || backedUp == depth {
		return err
	}
	var b store.Batch
	putSettledDepth(&b, depth)
	return d.store.PutItems(b.Items...)
}
