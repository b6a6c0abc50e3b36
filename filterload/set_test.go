package filterload

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2"
	btcbloom "github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/wire/v2"
)

func randomScripts(seed byte, n int) [][]byte {
	rng := rand.NewChaCha8([32]byte{seed})
	scripts := make([][]byte, n)
	for i := range scripts {
		scripts[i] = append([]byte{0x51, 20}, make([]byte, 20)...)
		_, _ = rng.Read(scripts[i][2:])
	}
	return scripts
}

func newSet(t *testing.T, previous Plan, rate float64, scripts [][]byte, outpoints ...wire.OutPoint) *Set {
	t.Helper()
	s, err := NewSet(previous, rate, slices.Values(scripts), slices.Values(outpoints))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestLargeWalletIsSplitAtTheAskedRate(t *testing.T) {
	const rate = 1e-5
	scripts := randomScripts(1, 50_000)
	outpoints := make([]wire.OutPoint, 30_000)
	for i := range outpoints {
		outpoints[i].Index = uint32(i)
	}
	s := newSet(t, Plan{}, rate, scripts, outpoints...)
	var peers []*btcbloom.Filter
	for i := range s.Plan().Filters {
		msg, mirror, _ := s.Load(i)
		if len(msg.Filter) > wire.MaxFilterLoadFilterSize || mirror.Rate() > rate || s.Outgrown(i) {
			t.Errorf("filter %d has %d bytes and rate %g", i, len(msg.Filter), mirror.Rate())
		}
		peers = append(peers, btcbloom.LoadFilter(msg))
	}
	if len(peers) > 10 {
		t.Errorf("%d filters for what fits in 7", len(peers))
	}
	for i, script := range scripts {
		op := outpoints[i%len(outpoints)]
		if !slices.ContainsFunc(peers, func(f *btcbloom.Filter) bool { return f.Matches(script[2:]) }) ||
			!slices.ContainsFunc(peers, func(f *btcbloom.Filter) bool { return f.MatchesOutPoint(&op) }) {
			t.Fatalf("no filter holds script or outpoint %d", i)
		}
	}
}

func TestShapeIsKeptWhileElementsFit(t *testing.T) {
	scripts := randomScripts(2, 1000)
	first := newSet(t, Plan{Tweak: 7}, 1e-4, scripts[:400]).Plan()
	for _, n := range []int{1, 400, 600} {
		if plan := newSet(t, first, 1e-4, scripts[:n]).Plan(); plan != first {
			t.Errorf("%d elements changed %+v to %+v", n, first, plan)
		}
	}
	if plan := newSet(t, first, 1e-4, scripts).Plan(); plan.Tweak != 7 || plan.Capacity <= 1000 {
		t.Errorf("grown to %+v", plan)
	}
}

func TestEmptyElementNeverMatches(t *testing.T) {
	scripts := randomScripts(3, 100)
	moved := 0
	for tweak := range uint32(200) {
		msg, _, _ := newSet(t, Plan{Tweak: tweak}, 0.3, scripts).Load(0)
		if btcbloom.LoadFilter(msg).Matches(nil) {
			t.Fatalf("tweak %d matches every segwit output", msg.Tweak)
		}
		if msg.Tweak != tweak {
			moved++
		}
	}
	if moved == 0 {
		t.Error("no tweak had to be avoided, so nothing was tested")
	}
}

func TestMirrorFollowsBtcdUntilItIsWorn(t *testing.T) {
	msg, mirror, _ := newSet(t, Plan{}, 0.02, randomScripts(4, 100)).Load(0)
	peer := btcbloom.LoadFilter(msg)
	worn := 0
	peer.Add(mirror.Add(wire.OutPoint{Index: 9}).Data)
	for i, script := range randomScripts(5, 20_000) {
		tx := &wire.MsgTx{
			TxIn:  []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Index: uint32(i)}}},
			TxOut: []*wire.TxOut{{PkScript: script}},
		}
		if got, want := mirror.Match(tx, tx.TxHash()), peer.MatchTxAndUpdate(btcutil.NewTx(tx)); got != want {
			t.Fatalf("transaction %d: matched %v, btcd %v", i, got, want)
		}
		if worn == 0 && mirror.Worn() {
			worn = i
		}
	}
	if !bytes.Equal(mirror.current.Bytes(), peer.MsgFilterLoad().Filter) || worn < 1000 {
		t.Errorf("the copies differ, or it was worn after %d transactions", worn)
	}
}

func TestScriptWithoutDataIsAnError(t *testing.T) {
	for _, script := range [][]byte{{0x51}, {0}, {1, 7, 5, 1}} {
		_, err := NewSet(Plan{}, 0.01, slices.Values([][]byte{script}), slices.Values([]wire.OutPoint{}))
		if err == nil || !strings.Contains(err.Error(), "pushes no data") {
			t.Errorf("script %x: %v", script, err)
		}
	}
}
