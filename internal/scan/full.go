package scan

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// fullSource calls for every block whole. It needs nobody's word.
type fullSource struct {
	*Scanner
	called int32 // blocks up to here are called for
}

func (*fullSource) mode() Mode        { return Full }
func (*fullSource) serves(*peer) bool { return true }

func (f *fullSource) request() {
	for f.called = max(f.called, f.scanned); f.called < f.windowEnd(); {
		f.called++
		f.callWhole(f.slot(f.called))
	}
}

func (*fullSource) receive(*peer, wire.Message, int) bool { return false }

func (f *fullSource) hearing(sl *slot, voters []*peer) (hearing, []*peer) {
	f.callWhole(sl)
	return complete, voters
}

func (*fullSource) confirmed(*slot, *wallet.Record) {}
func (*fullSource) awaiting(*wallet.Record, int32)  {}
func (*fullSource) conclude(*slot)                  {}
func (*fullSource) release(*peer)                   {}
func (f *fullSource) reset()                        { f.called = 0 }
