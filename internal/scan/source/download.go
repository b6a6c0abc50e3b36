package source

import (
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/scan/peers"
)

// SkippedBlock is the complaint against a peer that does not answer about a block.
func SkippedBlock(height int32) string {
	return fmt.Sprintf("it stalled: it has stopped answering about block %d", height)
}

// A Download is something that any peer can serve, since it is checked against a
// hash. It records who was last asked for it. The zero value is nobody.
type Download struct {
	From    *peers.Peer
	AskedAt time.Time
	DueAt   time.Time // by the peer's speed
}

// NoteWithdrawn notes that p's answer is no longer to come.
func (d *Download) NoteWithdrawn(p *peers.Peer) {
	if d.From == p {
		d.From = nil
	}
}

// InFlight reports whether an answer is to come.
func (d *Download) InFlight() bool { return d.From != nil && !d.From.Gone() }
