//go:build !purego

package bloom

import "golang.org/x/sys/cpu"

// Each function here picks between AVX2 and a Go twin that gives the same bits.
// The assembly checks no bounds: it relies on the sizes that constructors and
// restore functions have checked.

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

func (f *Blocked) add(key []byte) {
	if hash := hashKey(key); hasVectors {
		blockedAddAVX2(f, hash)
	} else {
		f.addGo(hash)
	}
}

func (f *Blocked) contains(key []byte) bool {
	hash := hashKey(key)
	if !hasVectors {
		return f.containsGo(hash)
	}
	return blockedHasAVX2(f, hash)
}

func (f *Blocked) addHashes(hashes []uint64) {
	if !hasVectors {
		f.addHashesGo(hashes)
		return
	}
	linesAddAVX2(f, hashes)
}

func (f *Blocked) hasHashes(hashes []uint64, found []bool) {
	if !hasVectors {
		f.hasHashesGo(hashes, found)
		return
	}
	linesHaveAVX2(f, hashes, found[:len(hashes)])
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
func blockedAddAVX2(f *Blocked, hash uint64)

//go:noescape
func blockedHasAVX2(f *Blocked, hash uint64) bool

//go:noescape
func linesAddAVX2(f *Blocked, hashes []uint64)

//go:noescape
func linesHaveAVX2(f *Blocked, hashes []uint64, found []bool)

//go:noescape
func sipHashRowsAVX2(state *[4]uint64, rows []sipRow, width int, out []sipRow)
