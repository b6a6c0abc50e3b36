//go:build !purego

package bloom

import "golang.org/x/sys/cpu"

// Each function here picks between AVX2 and a Go twin that gives the same bits.
// The assembly checks no bounds: it relies on the sizes that constructors and
// restore functions have checked.

// Every processor with both of these also has LZCNT.
var hasVectors = cpu.X86.HasAVX2 && cpu.X86.HasBMI2

func (f *BIP37) add(key []byte) {
	if !hasVectors {
		f.addGo(key)
		return
	}
	bip37AddAVX2(f, key)
}

func (f *BIP37) contains(key []byte) bool {
	if !hasVectors {
		return f.containsGo(key)
	}
	return bip37HasAVX2(f, key)
}

// The assembly has its own XXH3 for keys of this range, such as digests and
// scripts: calling the library costs as much as the rest of a query.
const (
	leastShortKey = 17
	mostShortKey  = 32
)

func isShort(key []byte) bool { return len(key) >= leastShortKey && len(key) <= mostShortKey }

func (f *Blocked) add(key []byte) {
	switch {
	case !hasVectors:
		f.addGo(hashKey(key))
	case isShort(key):
		addShortAVX2(f, key)
	default:
		addHashesAVX2(f, []uint64{hashKey(key)})
	}
}

func (f *Blocked) contains(key []byte) bool {
	switch {
	case !hasVectors:
		return f.containsGo(hashKey(key))
	case isShort(key):
		return hasShortAVX2(f, key)
	default:
		var found bool
		hasHashesAVX2(f, []uint64{hashKey(key)}, &found)
		return found
	}
}

// batchKeys is how many keys are hashed before their lines are read. The loop
// over the lines is then so short that many cache misses are served at once.
const batchKeys = 64

// hashBatch hashes as many keys as fit.
func (f *Blocked) hashBatch(hashes *[batchKeys]uint64, keys [][]byte) []uint64 {
	keys = keys[:min(len(keys), batchKeys)]
	for i := hashShortKeys(f, hashes, keys); i < len(keys); i++ {
		hashes[i] = hashKey(keys[i])
	}
	return hashes[:len(keys)]
}

func (f *Blocked) addBatch(keys [][]byte) {
	if !hasVectors {
		f.addBatchGo(keys)
		return
	}
	var hashes [batchKeys]uint64
	for at := 0; at < len(keys); at += batchKeys {
		addHashesAVX2(f, f.hashBatch(&hashes, keys[at:]))
	}
}

func (f *Blocked) containsBatch(keys [][]byte, found []bool) {
	if !hasVectors {
		f.containsBatchGo(keys, found)
		return
	}
	var hashes [batchKeys]uint64
	for at := 0; at < len(keys); at += batchKeys {
		hasHashesAVX2(f, f.hashBatch(&hashes, keys[at:]), &found[at])
	}
}

func (r *riceReader) fillShort(values []uint64, limit uint64) int {
	if !hasVectors {
		return r.fillShortGo(values, limit)
	}
	return fillShortBMI2(r, values, limit)
}

func sipHashRows(key sipKey, rows []sipRow, width int, out []sipRow) {
	if !hasVectors {
		sipHashRowsGo(key, rows, width, out)
		return
	}
	var state [4]uint64
	state[0], state[1], state[2], state[3] = key.state()
	sipHashRowsAVX2(&state, rows[:width*len(out)], width, out)
}

//go:noescape
func bip37AddAVX2(f *BIP37, key []byte)

//go:noescape
func bip37HasAVX2(f *BIP37, key []byte) bool

//go:noescape
func addShortAVX2(f *Blocked, key []byte)

//go:noescape
func hasShortAVX2(f *Blocked, key []byte) bool

// hashShortKeys hashes keys up to the first that is not short, and returns how
// many. It starts each one's line on its way into the cache.
//
//go:noescape
func hashShortKeys(f *Blocked, hashes *[batchKeys]uint64, keys [][]byte) int

//go:noescape
func addHashesAVX2(f *Blocked, hashes []uint64)

// hasHashesAVX2 stores one answer for each hash, from found on.
//
//go:noescape
func hasHashesAVX2(f *Blocked, hashes []uint64, found *bool)

//go:noescape
func fillShortBMI2(r *riceReader, values []uint64, limit uint64) int

//go:noescape
func sipHashRowsAVX2(state *[4]uint64, rows []sipRow, width int, out []sipRow)
