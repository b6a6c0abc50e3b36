package chain

import (
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/network"
)

const (
	medianSpan       = 11          // blocks whose median time the next must pass
	maxFutureSeconds = 2 * 60 * 60 // how far a timestamp may lead our clock
	maxWarpSeconds   = 600         // BIP94: how far a period's first block may go back
)

// rules holds a network's consensus parameters.
type rules struct {
	params   *chaincfg.Params
	interval int32 // blocks from one retarget to the next

	// What the real chain is known to have.
	checkpoints []chaincfg.Checkpoint
	minimumWork *big.Int

	// Two suffice: test networks alternate between the real and the least.
	difficulties [2]difficulty
}

// A difficulty is a header's bits, expanded.
type difficulty struct {
	bits   uint32
	valid  bool                     // the target is within the network's range
	target [chainhash.HashSize]byte // big-endian
	work   *big.Int
}

func newRules(params *chaincfg.Params) rules {
	return rules{
		params:      params,
		interval:    int32(params.TargetTimespan / params.TargetTimePerBlock),
		checkpoints: network.Checkpoints(params),
		minimumWork: network.MinimumWork(params),
	}
}

// difficulty expands bits. The result is good until the next call.
func (r *rules) difficulty(bits uint32) *difficulty {
	d := &r.difficulties[0]
	if bits == r.params.PowLimitBits {
		d = &r.difficulties[1]
	}
	if d.work == nil || d.bits != bits {
		target := blockchain.CompactToBig(bits)
		*d = difficulty{bits: bits, work: blockchain.CalcWork(bits)}
		d.valid = target.Sign() > 0 && target.Cmp(r.params.PowLimit) <= 0
		if d.valid {
			target.FillBytes(d.target[:])
		}
	}
	return d
}

func (d *difficulty) metBy(hash *chainhash.Hash) bool {
	for i, limit := range &d.target {
		if b := hash[len(hash)-1-i]; b != limit {
			return b < limit
		}
	}
	return true
}

// addWork returns base plus the work of entries.
func (r *rules) addWork(base *big.Int, entries []entry) *big.Int {
	sum := new(big.Int).Set(base)
	var count, product big.Int
	for len(entries) > 0 {
		bits := entries[0].bits()
		run := 1
		for run < len(entries) && entries[run].bits() == bits {
			run++
		}
		count.SetInt64(int64(run))
		product.Mul(&count, r.difficulty(bits).work)
		sum.Add(sum, &product)
		entries = entries[run:]
	}
	return sum
}

// retarget returns the bits that follow the period from first to last.
func (r *rules) retarget(first, last *entry) uint32 {
	span := int64(r.params.TargetTimespan / time.Second)
	factor := r.params.RetargetAdjustmentFactor
	took := min(max(last.time()-first.time(), span/factor), span*factor)
	bits := last.bits()
	if r.params.EnforceBIP94 {
		bits = first.bits()
	}
	target := blockchain.CompactToBig(bits)
	target.Mul(target, big.NewInt(took))
	target.Div(target, big.NewInt(span))
	if target.Cmp(r.params.PowLimit) > 0 {
		target = r.params.PowLimit
	}
	return blockchain.BigToCompact(target)
}

// A timeWindow holds the timestamps of up to medianSpan consecutive blocks.
type timeWindow struct {
	times [medianSpan]int64
	added int
}

func (w *timeWindow) add(t int64) {
	w.times[w.added%medianSpan] = t
	w.added++
}

// medianBefore reports whether the median is before t, without sorting.
func (w *timeWindow) medianBefore(t int64) bool {
	size := min(w.added, medianSpan)
	earlier := 0
	for _, other := range w.times[:size] {
		if other < t {
			earlier++
		}
	}
	return earlier > size/2
}

func (c *Chain) recentTimes(p path) (w timeWindow) {
	for h := max(p.height()-medianSpan+1, c.base); h <= p.height(); h++ {
		w.add(c.entryOn(p, h).time())
	}
	return w
}

// A validator extends a path by headers that pass the rules. It carries what
// the rules need from one header to the next.
type validator struct {
	*Chain
	path        path
	latest      int64 // the last timestamp that is not in the future
	recent      timeWindow
	regularBits uint32                // see lastRegularBits; 0 until needed
	passed      int32                 // the last checkpoint on the best chain
	ahead       []chaincfg.Checkpoint // those above it
}

func (c *Chain) newValidator(p path, now time.Time) validator {
	v := validator{
		Chain:  c,
		path:   p,
		latest: now.Unix() + maxFutureSeconds,
		recent: c.recentTimes(p),
	}
	v.passed, v.ahead = c.checkpointStatus()
	return v
}

// extend adds e, a child of the path's last header, if it is valid.
func (v *validator) extend(e *entry) error {
	height := v.path.height() + 1
	if err := v.check(e, height); err != nil {
		return fmt.Errorf("%w at height %d (%s): %w", ErrInvalid, height, e.hash, err)
	}
	if e.time() > v.latest {
		return fmt.Errorf("%w: block %d is dated %s; check this machine's clock",
			ErrFuture, height, time.Unix(e.time(), 0).UTC().Format(time.RFC3339))
	}
	v.path.rival = append(v.path.rival, *e)
	v.recent.add(e.time())
	if height%v.interval == 0 || e.bits() != v.params.PowLimitBits {
		v.regularBits = e.bits()
	}
	return nil
}

// check returns the rule that e breaks, if any.
func (v *validator) check(e *entry, height int32) error {
	params := v.params
	parent := v.entryOn(v.path, height-1)
	// Right after a base, the rules lack the headers that they need. The next
	// checkpoint then settles what they cannot; see anchors.
	want := v.requiredBits(e, parent, height)
	if e.bits() != want && want != unknownBits {
		return fmt.Errorf("its difficulty bits are %08x, not the required %08x", e.bits(), want)
	}
	d := v.difficulty(e.bits())
	version := e.version()
	medianIsKnown := v.base == 0 || v.recent.added >= medianSpan
	switch {
	case !d.valid:
		return errors.New("its difficulty is outside the network's range")
	case !d.metBy(&e.hash):
		return errors.New("its proof of work does not meet its target")
	case medianIsKnown && !v.recent.medianBefore(e.time()):
		return errors.New("its time is not after the median of the blocks before it")
	case params.EnforceBIP94 && height%v.interval == 0 && e.time() < parent.time()-maxWarpSeconds:
		return errors.New("it starts a difficulty period over ten minutes before its parent (time warp)")
	case version < 2 && height >= params.BIP0034Height,
		version < 3 && height >= params.BIP0066Height,
		version < 4 && height >= params.BIP0065Height:
		return fmt.Errorf("its version, %d, is no longer allowed", version)
	case v.path.fork < v.passed:
		return fmt.Errorf("it forks below the checkpoint at height %d", v.passed)
	}
	return v.passCheckpoints(e, height)
}

// passCheckpoints checks the path, with e at its end, against those that it has reached.
func (v *validator) passCheckpoints(e *entry, height int32) error {
	for len(v.ahead) > 0 && v.ahead[0].Height <= height {
		point := v.ahead[0]
		switch {
		case point.Height == height && e.hash != *point.Hash:
			return fmt.Errorf("it is not the checkpoint %s", point.Hash)
		case point.Height < height && v.entryOn(v.path, point.Height).hash != *point.Hash:
			return fmt.Errorf("its chain misses the checkpoint at height %d", point.Height)
		}
		v.ahead = v.ahead[1:]
	}
	return nil
}

// unknownBits are those of a header below the base.
const unknownBits = 0

func (v *validator) requiredBits(e, parent *entry, height int32) uint32 {
	params := v.params
	switch {
	case params.PoWNoRetargeting:
		return params.PowLimitBits
	case height == v.base, height%v.interval == 0 && height-v.interval < v.base:
		return unknownBits
	case height%v.interval == 0:
		return v.retarget(v.entryOn(v.path, height-v.interval), parent)
	case !params.ReduceMinDifficulty:
		return parent.bits()
	case e.time() > parent.time()+int64(params.MinDiffReductionTime/time.Second):
		return params.PowLimitBits
	default:
		return v.lastRegularBits()
	}
}

// lastRegularBits returns the bits of the period's last block that did not use
// a test network's 20-minute exception.
func (v *validator) lastRegularBits() uint32 {
	if v.regularBits == 0 {
		h := v.path.height()
		for h%v.interval != 0 && v.entryOn(v.path, h).bits() == v.params.PowLimitBits {
			h--
		}
		v.regularBits = v.entryOn(v.path, h).bits()
	}
	return v.regularBits
}
