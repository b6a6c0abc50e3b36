package privacy

import (
	"encoding/binary"
	"math"
	"testing"

	btcbloom "github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/wire/v2"
)

func key(n int) []byte { return binary.LittleEndian.AppendUint64(nil, uint64(n)) }

// filterOf holds 500 lasting keys and 100 from extra on.
func filterOf(tweak uint32, extra int) *btcbloom.Filter {
	f := btcbloom.NewFilter(600, tweak, 0.2, wire.BloomUpdateAll)
	for i := range 500 {
		f.Add(key(i))
		f.Add(key(extra + i%100))
	}
	return f
}

func TestExposureIsWhatAnObserverMeasures(t *testing.T) {
	filters := []*btcbloom.Filter{filterOf(1, 1000), filterOf(1, 2000), filterOf(1, 1000), filterOf(2, 1000)}
	notes := make(map[string][]byte)
	for _, f := range filters { // with a restart after each
		log, err := Load(notes)
		if err != nil {
			t.Fatal(err)
		}
		log.Gave(0, 1, f.MsgFilterLoad())
		log.GaveOutpoint()
		if err := log.Flush(notes); err != nil {
			t.Fatal(err)
		}
	}
	const strangers = 200_000
	var last, all float64
	for i := range strangers {
		if k := key(10_000 + i); filters[3].Matches(k) {
			last++
			if filters[0].Matches(k) && filters[1].Matches(k) {
				all++
			}
		}
	}
	log, _ := Load(notes)
	e := log.Exposure()
	if e.Filters != 3 || e.Shapes != 2 || e.Outpoints != 4 ||
		math.Abs(e.Rate*strangers/last-1) > 0.05 || math.Abs(e.CommonRate*strangers/all-1) > 0.05 {
		t.Errorf("%+v, but an observer finds rates of %g and %g", e, last/strangers, all/strangers)
	}
}
