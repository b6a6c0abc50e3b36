package simulation

import (
	"fmt"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/ledgertest"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/wallet"
)

// A disk holds what a node has stored. Nothing else survives a kill.
type disk struct {
	base, height, scanned int32
	state                 []byte
	pages, filters        map[int32][]byte
	watches               []wallet.Watch
	records               map[chainhash.Hash]wallet.Record
	events                ledgertest.Replay
}

func newDisk() disk {
	return disk{pages: map[int32][]byte{}, filters: map[int32][]byte{}, records: map[chainhash.Hash]wallet.Record{}}
}

func (d *disk) HeaderPage(index int32) ([]byte, error) { return d.pages[index], nil }

func (d *disk) find(name, descriptor string) int {
	return slices.IndexFunc(d.watches, func(w wallet.Watch) bool { return w.Wallet == name && w.Descriptor == descriptor })
}

func (d *disk) write(out *scan.Output, state []byte) {
	d.height = out.Height
	d.scanned = out.Scanned
	d.state = state
	d.events.Apply(out.Wallet)
	maps.Copy(d.pages, out.Pages)
	maps.Copy(d.filters, out.Filters)
	for _, w := range out.Wallet.Unwatched {
		if i := d.find(w.Wallet, w.Descriptor); i >= 0 {
			d.watches = slices.Delete(d.watches, i, i+1)
		}
	}
	for _, w := range out.Wallet.Watches {
		if i := d.find(w.Wallet, w.Descriptor); i >= 0 {
			d.watches[i] = w
		} else {
			d.watches = append(d.watches, w)
		}
	}
	for _, r := range out.Wallet.Records {
		d.records[r.ID] = *r
	}
	for _, id := range out.Wallet.Forgotten {
		delete(d.records, id)
	}
}

func (d *disk) Watches(each func(order uint64, w wallet.Watch) error) error {
	for i, w := range d.watches {
		if err := each(uint64(i), w); err != nil {
			return err
		}
	}
	return nil
}

func (d *disk) Records(each func(*wallet.Record)) error {
	byBytes := func(a, b chainhash.Hash) int { return slices.Compare(a[:], b[:]) }
	for _, id := range slices.SortedFunc(maps.Keys(d.records), byBytes) {
		each(new(d.records[id]))
	}
	return nil
}

func (d *disk) Record(id chainhash.Hash) (*wallet.Record, error) {
	r, ok := d.records[id]
	if !ok {
		return nil, fmt.Errorf("transaction %s was not stored", id)
	}
	return &r, nil
}

// Scripts has them ready for every account, since deriving would take half of
// the simulation's time.
func (*disk) Scripts(descriptor string) ([]byte, error) {
	for _, a := range accounts() {
		if a.descriptor == descriptor {
			return a.packed, nil
		}
	}
	return nil, nil
}

// packScripts returns the stored form of a ranged descriptor's first scripts.
func packScripts(descriptor string, count uint32) []byte {
	l := must(ledger.Open(params, new(ledgertest.Memory)))
	must(l.Add([]wallet.Watch{{Wallet: "w", Descriptor: descriptor, Gap: count}}, nil))
	return l.Changes().Scripts[descriptor]
}
