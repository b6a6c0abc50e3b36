package main

import (
	"github.com/FastFilter/xorfilter"
	bitsbloom "github.com/bits-and-blooms/bloom/v3"
	parquet "github.com/parquet-go/parquet-go/bloom"
	cuckoo "github.com/seiflotfy/cuckoofilter"
	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/bloom"
)

func contests() []contest {
	fuse := []work{{"build", 1}, {"hit", 1.2}, {"miss", 1.2}, {"batch miss", 0}}
	return append([]contest{
		{name: "Fuse, integers", rival: "xorfilter", works: fuse, prepare: fuseOfIntegers},
		{name: "Fuse, bytes", rival: "xorfilter", works: []work{{"build", 0}, {"miss", 0}}, prepare: fuseOfBytes},
		{name: "Blocked, integers", rival: "parquet-go", prepare: blockedOfIntegers,
			works: []work{{"add", 0}, {"miss", 1}, {"batch add", 1}}},
		{name: "Blocked, hashes", rival: "parquet-go", prepare: blockedOfHashes,
			works: []work{{"miss", 0}, {"batch add", 0}}},
		{name: "Cuckoo", rival: "cuckoofilter", prepare: cuckoos,
			works: []work{{"build", 1.2}, {"batch build", 0}, {"hit", 0}, {"miss", 1.2}}},
		{name: "Blocked, bytes", rival: "bits-and-blooms", prepare: blockedOfBytes,
			works: []work{{"add", 5}, {"hit", 0}, {"miss", 0}, {"batch add", 8}, {"batch miss", 8}}},
		{name: "Classic", rival: "bits-and-blooms", works: []work{{"add", 2}, {"hit", 2}, {"miss", 2}}, prepare: classics},
	}, bitcoinContests()...)
}

// fuseRate is what xorfilter's cells of 8 bits give.
const fuseRate = 0.004

func fuseOfIntegers(n int) (rival, ours entrant) {
	keys := newKeySet(randomIntegers, n)
	theirs := must(xorfilter.PopulateBinaryFuse8(keys.members))
	f := must(bloom.NewFuseUint64(keys.members, fuseRate))
	rival = keys.enter(8*uint64(len(theirs.Fingerprints)), func(keys []uint64) int {
		return count(keys, func(key uint64) bool { return theirs.Contains(key) })
	})
	ours = keys.enter(f.Stats().Bits, func(keys []uint64) int {
		return count(keys, func(key uint64) bool { return f.ContainsUint64(key) })
	})
	rival.runs["build"] = keys.building(func(keys []uint64) { must(xorfilter.PopulateBinaryFuse8(keys)) })
	ours.runs["build"] = keys.building(func(keys []uint64) { must(bloom.NewFuseUint64(keys, fuseRate)) })
	answers := make([]bool, 0, runKeys)
	rival.runs["batch miss"] = rival.runs["miss"] // it has no batch calls
	ours.runs["batch miss"] = loop[uint64](func(keys []uint64) int {
		return countTrue(bloom.ContainsUint64Batch(answers, f, keys))
	}).over(keys.strangers, 0)
	return rival, ours
}

// xorfilter takes only integers, so it gets the hash that we use.
func fuseOfBytes(n int) (rival, ours entrant) {
	populate := func(keys [][]byte) *xorfilter.BinaryFuse8 {
		hashes := make([]uint64, len(keys))
		for i, key := range keys {
			hashes[i] = xxh3.Hash(key)
		}
		return must(xorfilter.PopulateBinaryFuse8(hashes))
	}
	keys := newKeySet(randomKeys, n)
	theirs := populate(keys.members)
	f := must(bloom.NewFuse(keys.members, fuseRate))
	rival = keys.enter(8*uint64(len(theirs.Fingerprints)), func(keys [][]byte) int {
		return count(keys, func(key []byte) bool { return theirs.Contains(xxh3.Hash(key)) })
	})
	ours = keys.enter(f.Stats().Bits, func(keys [][]byte) int {
		return count(keys, func(key []byte) bool { return f.Contains(key) })
	})
	rival.runs["build"] = keys.building(func(keys [][]byte) { populate(keys) })
	ours.runs["build"] = keys.building(func(keys [][]byte) { must(bloom.NewFuse(keys, fuseRate)) })
	return rival, ours
}

// blockedPair returns an empty filter at 1%, and a rival of the same size.
func blockedPair(n int) (parquet.SplitBlockFilter, *bloom.Blocked, uint64) {
	f := must(bloom.NewBlocked(n, 0.01))
	bits := f.Stats().Bits
	return make(parquet.SplitBlockFilter, bits/8/parquet.BlockSize), f, bits
}

// Each side hashes the integers in its own way, parquet-go in batches of the size
// that its writer uses.
func blockedOfIntegers(n int) (rival, ours entrant) {
	keys := newKeySet(randomIntegers, n)
	theirs, f, bits := blockedPair(n)
	var hash parquet.XXH64
	rival = keys.enterAdding(bits,
		func(keys []uint64) int {
			return count(keys, func(key uint64) bool { theirs.Insert(hash.Sum64Uint64(key)); return true })
		},
		func(keys []uint64) int {
			return count(keys, func(key uint64) bool { return theirs.Check(hash.Sum64Uint64(key)) })
		})
	ours = keys.enterAdding(bits,
		func(keys []uint64) int { return count(keys, func(key uint64) bool { f.AddUint64(key); return true }) },
		func(keys []uint64) int { return count(keys, func(key uint64) bool { return f.ContainsUint64(key) }) })
	hashes := make([]uint64, 128)
	rival.runs["batch add"] = loop[uint64](func(keys []uint64) int {
		for at := 0; at < len(keys); at += len(hashes) {
			theirs.InsertBulk(hashes[:hash.MultiSum64Uint64(hashes, keys[at:])])
		}
		return len(keys)
	}).over(keys.members, 1)
	ours.runs["batch add"] = loop[uint64](func(keys []uint64) int {
		bloom.AddUint64Batch(f, keys)
		return len(keys)
	}).over(keys.members, 1)
	return rival, ours
}

func blockedOfHashes(n int) (rival, ours entrant) {
	keys := newKeySet(randomIntegers, n)
	theirs, f, bits := blockedPair(n)
	rival = keys.enterAdding(bits, func(keys []uint64) int { theirs.InsertBulk(keys); return len(keys) },
		func(keys []uint64) int { return count(keys, func(key uint64) bool { return theirs.Check(key) }) })
	ours = keys.enterAdding(bits, func(keys []uint64) int { bloom.AddHashBatch(f, keys); return len(keys) },
		func(keys []uint64) int { return count(keys, func(key uint64) bool { return f.ContainsHash(key) }) })
	rival.runs["batch add"] = rival.runs["add"]
	ours.runs["batch add"] = ours.runs["add"]
	return rival, ours
}

// cuckooRate is about what the rival's fingerprints of 8 bits give.
const cuckooRate = 0.02

func cuckoos(n int) (rival, ours entrant) {
	buildTheirs := func(keys [][]byte) *cuckoo.Filter {
		f := cuckoo.NewFilter(uint(len(keys)))
		for _, key := range keys {
			if !f.Insert(key) {
				panic("the rival is full; choose a number of keys further below a power of two")
			}
		}
		return f
	}
	keys := newKeySet(randomKeys, n)
	theirs := buildTheirs(keys.members)
	f := buildCuckoo(keys.members, cuckooRate)
	rival = keys.enter(8*uint64(len(theirs.Encode())), func(keys [][]byte) int {
		return count(keys, func(key []byte) bool { return theirs.Lookup(key) })
	})
	ours = keys.enter(f.Stats().Bits, func(keys [][]byte) int {
		return count(keys, func(key []byte) bool { return f.Contains(key) })
	})
	rival.runs["build"] = keys.building(func(keys [][]byte) { buildTheirs(keys) })
	ours.runs["build"] = keys.building(func(keys [][]byte) { buildCuckoo(keys, cuckooRate) })
	rival.runs["batch build"] = rival.runs["build"] // it has no batch calls
	ours.runs["batch build"] = keys.building(func(keys [][]byte) {
		must(must(bloom.NewCuckoo(len(keys), cuckooRate)).AddBatch(keys))
	})
	return rival, ours
}

func buildCuckoo(keys [][]byte, p float64) *bloom.Cuckoo {
	f := must(bloom.NewCuckoo(len(keys), p))
	for _, key := range keys {
		check(f.Add(key))
	}
	return f
}

// bitsAndBlooms has no batch calls, so its plain loops race ours.
func bitsAndBlooms(keys keySet[[]byte]) entrant {
	theirs := bitsbloom.NewWithEstimates(uint(len(keys.members)), 0.01)
	e := keys.enterAdding(uint64(theirs.Cap()),
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { theirs.Add(key); return true }) },
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { return theirs.Test(key) }) })
	e.runs["batch add"] = e.runs["add"]
	e.runs["batch miss"] = e.runs["miss"]
	return e
}

func blockedOfBytes(n int) (rival, ours entrant) {
	keys := newKeySet(randomKeys, n)
	f := must(bloom.NewBlocked(n, 0.01))
	answers := make([]bool, 0, runKeys)
	ours = keys.enterAdding(f.Stats().Bits,
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { f.Add(key); return true }) },
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { return f.Contains(key) }) })
	ours.runs["batch add"] = loop[[]byte](func(keys [][]byte) int {
		bloom.AddBatch(f, keys)
		return len(keys)
	}).over(keys.members, 1)
	ours.runs["batch miss"] = loop[[]byte](func(keys [][]byte) int {
		return countTrue(bloom.ContainsBatch(answers, f, keys))
	}).over(keys.strangers, 0)
	return bitsAndBlooms(keys), ours
}

func classics(n int) (rival, ours entrant) {
	keys := newKeySet(randomKeys, n)
	f := must(bloom.NewClassic(n, 0.01))
	return bitsAndBlooms(keys), keys.enterAdding(f.Stats().Bits,
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { f.Add(key); return true }) },
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { return f.Contains(key) }) })
}
