package filtercmd

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

// sizing is how a kind learns its number of keys.
type sizing int

const (
	fixed   sizing = iota // from --items, or else a first pass that counts the distinct keys
	recent                // it keeps the last --items lines, or else all
	growing               // --items is only a hint
	whole                 // it is built from all its keys at once
)

type kind struct {
	name     string
	sizing   sizing
	flag     string // one that only this kind takes
	valued   bool   // lines end in a tab and a number
	distinct bool   // repeats would use up its limited room
	build    func(job) (bloom.Filter, int, error)
}

// job is what a kind builds from. A build returns the filter and the keys read.
type job struct {
	*cli.Context
	keys  *keyFile
	items int
	rate  float64
}

func kinds() []kind {
	return []kind{
		{name: "classic", build: adding(bloom.NewClassic)},
		{name: "blocked", build: adding(bloom.NewBlocked)},
		{name: "partitioned", build: adding(bloom.NewPartitioned)},
		{name: "counting", build: adding(bloom.NewCounting)},
		{name: "scalable", sizing: growing, build: adding(bloom.NewScalable)},
		{name: "cuckoo", distinct: true, build: adding(bloom.NewCuckoo)},
		{name: "layered", flag: "depth", build: buildLayered},
		{name: "multiset", flag: "sets", valued: true, build: buildMultiSet},
		{name: "rolling", sizing: recent, build: adding(bloom.NewRolling)},
		{name: "decaying", sizing: recent, flag: "miss", build: buildDecaying},
		{name: "fuse", sizing: whole, build: buildFuse},
		{name: "cascade", flag: "except", sizing: whole, build: buildCascade},
		{name: "bloomier", sizing: whole, valued: true, build: buildBloomier},
		{name: "golomb", sizing: whole, build: buildGolomb},
		{name: "bip37", flag: "tweak", distinct: true, build: buildBIP37},
	}
}

func kindNamed(name string) (kind, bool) {
	for _, k := range kinds() {
		if strings.EqualFold(k.name, name) {
			return k, true
		}
	}
	return kind{}, false
}

// addAll streams the keys into a filter, unless making it failed.
func (j job) addAll(f bloom.Filter, err error) (bloom.Filter, int, error) {
	if err != nil {
		return nil, 0, err
	}
	count, err := j.keys.each("adding", adderOf(f))
	if errors.Is(err, bloom.ErrFull) {
		err = fmt.Errorf("%w for a cuckoo filter sized for %d; raise --items", err, j.items)
	}
	return f, count, err
}

func adding[F bloom.Filter](create func(int, float64) (F, error)) func(job) (bloom.Filter, int, error) {
	return func(j job) (bloom.Filter, int, error) { return j.addAll(create(j.items, j.rate)) }
}

func buildLayered(j job) (bloom.Filter, int, error) {
	return j.addAll(bloom.NewLayered(j.items, j.rate, j.Int("depth")))
}

func buildDecaying(j job) (bloom.Filter, int, error) {
	return j.addAll(bloom.NewDecaying(j.items, j.rate, j.Float64("miss")))
}

func buildBIP37(j job) (bloom.Filter, int, error) {
	size, hashes, err := bloom.PlanBIP37(j.items, j.rate)
	if err != nil {
		return nil, 0, err
	}
	f, count, err := j.addAll(bloom.NewBIP37(size, hashes, uint32(j.Uint64("tweak"))))
	if err == nil {
		_, _, err = bloom.PlanBIP37(count, j.rate) // --items may have been too low
	}
	return f, count, err
}

func buildMultiSet(j job) (bloom.Filter, int, error) {
	return j.addAll(bloom.NewMultiSet(j.items, j.rate, j.Int("sets")))
}

func buildFuse(j job) (bloom.Filter, int, error) {
	var hashes []uint64
	count, err := j.keys.each("reading", func(e entry) error {
		hashes = append(hashes, bloom.Hash(e.key))
		return nil
	})
	if err != nil {
		return nil, 0, err
	}
	f, err := bloom.NewFuseHash(hashes, j.rate)
	return f, count, err
}

func buildGolomb(j job) (bloom.Filter, int, error) {
	keys, err := j.keys.all()
	if err != nil {
		return nil, 0, err
	}
	f, err := bloom.NewGolomb(keys, j.rate)
	return f, len(keys), err
}

func buildCascade(j job) (bloom.Filter, int, error) {
	file, err := openKeys(j.Context, j.String("except"))
	if err != nil {
		return nil, 0, err
	}
	defer file.finish(j.Context)
	exceptions, err := file.all()
	if err != nil {
		return nil, 0, err
	}
	members, err := j.keys.all()
	if err != nil {
		return nil, 0, err
	}
	f, err := bloom.NewCascade(members, exceptions, j.rate)
	return f, len(members), err
}

func buildBloomier(j job) (bloom.Filter, int, error) {
	entries := map[string]uint64{}
	count, err := j.keys.each("reading", func(e entry) error {
		if earlier, ok := entries[string(e.key)]; ok && earlier != e.value {
			return fmt.Errorf("%.80q already has the value %d; give each key one value", e.key, earlier)
		}
		entries[string(e.key)] = e.value
		return nil
	})
	if err != nil {
		return nil, 0, err
	}
	f, err := bloom.NewBloomier(entries, j.rate)
	return f, count, err
}
