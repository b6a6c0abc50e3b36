package eventlog

import (
	"encoding/binary"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/store"
)

// depthNote outlives a repair, after which events are repeated rather than missed.
const depthNote = store.Lasting + "confirmations"

// A DepthMark says which transactions have been told to be settled.
type DepthMark struct {
	wanted  int32 // confirmations; 0 for no such events
	reached int32 // those in the blocks up to this one have
}

// LoadDepthMark reads the mark out of a store's notes.
func LoadDepthMark(notes map[string][]byte) DepthMark {
	note := notes[depthNote]
	if len(note) != 8 {
		return DepthMark{}
	}
	return DepthMark{int32(binary.BigEndian.Uint32(note)), int32(binary.BigEndian.Uint32(note[4:]))}
}

// Save puts the mark into notes.
func (d *DepthMark) Save(notes map[string][]byte) {
	if notes[depthNote] = nil; d.wanted != 0 {
		notes[depthNote] = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(d.wanted)), uint32(d.reached))
	}
}

// Wanted returns how many confirmations settle a transaction, or 0 if none are told.
func (d *DepthMark) Wanted() int32 { return d.wanted }

// Want changes that number. The first one passes over what is so deep already.
func (d *DepthMark) Want(confirmations, tip int32) {
	if d.wanted == 0 {
		d.reached = tip - confirmations + 1
	}
	d.wanted = confirmations
}

// Advance moves the mark for a new tip, and returns the transactions that it
// passed and those among updates that are behind it.
func (d *DepthMark) Advance(l *ledger.Ledger, updates []ledger.Update, tip int32) (settled []ledger.Update) {
	if d.wanted == 0 {
		return nil
	}
	limit := tip - d.wanted + 1
	for _, u := range updates {
		if u.Block != nil && u.Block.Height <= min(d.reached, limit) {
			settled = append(settled, u)
		}
	}
	if limit > d.reached {
		settled = append(settled, l.Between(d.reached, limit)...)
	}
	d.reached = limit
	return settled
}
