package events

import (
	"encoding/binary"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/store"
)

// settledNote outlives a repair, after which events are repeated rather than missed.
const settledNote = store.Lasting + "confirmations"

// A settledMark says which transactions have had their [Settled] event.
type settledMark struct {
	depth  int32 // the confirmations that settle a transaction; 0 for no such events
	height int32 // those in the blocks up to this one have had it
}

func loadSettledMark(notes map[string][]byte) settledMark {
	note := notes[settledNote]
	if len(note) != 8 {
		return settledMark{}
	}
	return settledMark{
		depth:  int32(binary.BigEndian.Uint32(note)),
		height: int32(binary.BigEndian.Uint32(note[4:])),
	}
}

func (m *settledMark) save(notes map[string][]byte) {
	if m.depth == 0 {
		notes[settledNote] = nil
		return
	}
	note := binary.BigEndian.AppendUint32(nil, uint32(m.depth))
	notes[settledNote] = binary.BigEndian.AppendUint32(note, uint32(m.height))
}

// setDepth changes the depth. The first one passes over what is so deep already.
func (m *settledMark) setDepth(depth, tip int32) {
	if m.depth == 0 {
		m.height = tip - depth + 1
	}
	m.depth = depth
}

// advance moves the mark for a new tip, and returns the transactions that it
// passed and those among updates that are behind it.
func (m *settledMark) advance(l *ledger.Ledger, updates []ledger.Update, tip int32) []ledger.Update {
	if m.depth == 0 {
		return nil
	}
	var settled []ledger.Update
	limit := tip - m.depth + 1
	for _, u := range updates {
		if u.Block != nil && u.Block.Height <= min(m.height, limit) {
			settled = append(settled, u)
		}
	}
	if limit > m.height {
		settled = append(settled, l.Between(m.height, limit)...)
	}
	m.height = limit
	return settled
}
