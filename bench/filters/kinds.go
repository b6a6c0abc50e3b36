package main

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/internal/text/chart"
	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	kindKeys  = 100_000
	kindRate  = 0.01
	tolerance = 0.15
)

// A kind builds a filter of keys at kindRate.
type kind struct {
	name  string
	keys  int
	build func(keys [][]byte) bloom.Filter
}

func filled[F bloom.Adder](create func(int, float64) (F, error)) func([][]byte) bloom.Filter {
	return func(keys [][]byte) bloom.Filter {
		f := must(create(len(keys), kindRate))
		for _, key := range keys {
			f.Add(key)
		}
		return f
	}
}

func kinds() []kind {
	exceptions := randomKeys(3, kindKeys)
	entries := map[string]uint64{}
	for i, key := range randomKeys(1, kindKeys) {
		entries[string(key)] = uint64(i % 16)
	}
	return []kind{
		{"BIP37", bloom.BIP37Capacity(kindRate), filled(func(n int, p float64) (*bloom.BIP37, error) {
			size, hashes, err := bloom.PlanBIP37(n, p)
			check(err)
			return bloom.NewBIP37(size, hashes, 0)
		})},
		{"Classic", kindKeys, filled(bloom.NewClassic)},
		{"Partitioned", kindKeys, filled(bloom.NewPartitioned)},
		{"Blocked", kindKeys, filled(bloom.NewBlocked)},
		{"ConcurrentBlocked", kindKeys, filled(bloom.NewConcurrentBlocked)},
		{"Counting", kindKeys, filled(bloom.NewCounting)},
		{"Scalable, from 1,000 keys", kindKeys, filled(func(_ int, p float64) (*bloom.Scalable, error) {
			return bloom.NewScalable(1000, p)
		})},
		{"Cuckoo", kindKeys, func(keys [][]byte) bloom.Filter { return buildCuckoo(keys, kindRate) }},
		{"Layered, depth 2", kindKeys, filled(func(n int, p float64) (*bloom.Layered, error) {
			return bloom.NewLayered(n, p, 2)
		})},
		{"MultiSet, 8 sets", kindKeys, func(keys [][]byte) bloom.Filter {
			f := must(bloom.NewMultiSet(len(keys), kindRate, 8))
			for i, key := range keys {
				check(f.Add(key, i%8))
			}
			return f
		}},
		{"Rolling", kindKeys, filled(bloom.NewRolling)},
		{"Decaying", kindKeys, filled(func(n int, p float64) (*bloom.Decaying, error) {
			return bloom.NewDecaying(n, p, kindRate)
		})},
		{"Cascade, as many exceptions", kindKeys, func(keys [][]byte) bloom.Filter {
			return must(bloom.NewCascade(keys, exceptions, kindRate))
		}},
		{"Fuse", kindKeys, func(keys [][]byte) bloom.Filter { return must(bloom.NewFuse(keys, kindRate)) }},
		{"Bloomier, 4-bit values", kindKeys, func([][]byte) bloom.Filter {
			return must(bloom.NewBloomier(entries, kindRate))
		}},
		{"Golomb", kindKeys, func(keys [][]byte) bloom.Filter { return must(bloom.NewGolomb(keys, kindRate)) }},
	}
}

func share(f bloom.Filter, keys [][]byte) float64 {
	return float64(count(keys, f.Contains)) / float64(len(keys))
}

func checkNear(what string, measured, predicted float64) error {
	if math.Abs(measured/predicted-1) > tolerance {
		return fmt.Errorf("%s: measured %.5f, predicted %.5f", what, measured, predicted)
	}
	return nil
}

func reportKinds(turns int, rows *regexp.Regexp, chartFolder string) error {
	rates := chart.Bars{
		Title:  "False positives at a target of 1%",
		Axis:   "percent",
		Series: []string{"predicted", "measured"},
	}
	sizes := chart.Bars{
		Title:  "Size at a target of 1%",
		Axis:   "bits a key",
		Series: []string{"used", "lower bound"},
		Log:    true,
	}
	speeds := chart.Bars{
		Title:  "Time for each key",
		Axis:   "nanoseconds",
		Series: []string{"build", "hit", "miss"},
		Log:    true,
	}
	fmt.Println("\n| Kind | Predicted | Measured | Bits a key | Lower bound | Build, ns | Hit, ns | Miss, ns |")
	fmt.Println("|---|--:|--:|--:|--:|--:|--:|--:|")
	strangers := randomKeys(2, 1_000_000)
	var failed error
	var forgetting string
	for _, k := range kinds() {
		if !rows.MatchString(k.name) {
			continue
		}
		members := randomKeys(1, k.keys)
		n := float64(k.keys)
		f := k.build(members)
		if rolling, ok := f.(*bloom.Rolling); ok {
			// Its rate is highest just before it forgets.
			bloom.AddBatch(rolling, randomKeys(4, k.keys/2))
		}
		if decaying, ok := f.(*bloom.Decaying); ok {
			var err error
			forgetting, members, err = measureForgetting(decaying)
			failed = errors.Join(failed, err)
		} else if share(f, members) != 1 {
			failed = errors.Join(failed, fmt.Errorf("%s has false negatives", k.name))
		}
		stats := f.Stats()
		measured := share(f, strangers)
		failed = errors.Join(failed, checkNear(k.name, measured, stats.Rate))
		if measured > (1+tolerance)*kindRate {
			failed = errors.Join(failed, fmt.Errorf("%s: measured %.5f is over the target", k.name, measured))
		}
		query := loop[[]byte](func(keys [][]byte) int { return count(keys, f.Contains) })
		build := fastest(turns, 1, func() { k.build(members) })[0] / n
		// Decaying has lost a few of its members.
		times := fastest(turns, runsInTurn, query.over(members, 0.98).do, query.over(strangers, 0).do)
		hit := times[0] / runKeys
		miss := times[1] / runKeys
		size := float64(stats.Bits) / n
		bound := bloom.LowerBound(stats.Rate)
		fmt.Printf("| %s | %.3f%% | %.3f%% | %.1f | %.1f | %.0f | %.0f | %.0f |\n",
			k.name, 100*stats.Rate, 100*measured, size, bound, build, hit, miss)
		rates.Groups = append(rates.Groups, chart.Group{Label: k.name, Values: []float64{100 * stats.Rate, 100 * measured}})
		sizes.Groups = append(sizes.Groups, chart.Group{Label: k.name, Values: []float64{size, bound}})
		speeds.Groups = append(speeds.Groups, chart.Group{Label: k.name, Values: []float64{build, hit, miss}})
	}
	fmt.Print(forgetting)
	if chartFolder == "" {
		return failed
	}
	for name, bars := range map[string]chart.Bars{"rate": rates, "size": sizes, "speed": speeds} {
		var svg bytes.Buffer
		check(bars.WriteSVG(&svg))
		failed = errors.Join(failed, os.WriteFile(filepath.Join(chartFolder, "filters-"+name+".svg"), svg.Bytes(), 0o644))
	}
	return failed
}

// measureForgetting streams keys through an empty filter. It returns a table of
// the false negatives by age, and the last keys added.
func measureForgetting(f *bloom.Decaying) (table string, recent [][]byte, err error) {
	const settled, stretch = 15 * kindKeys, kindKeys / 2
	stream := randomKeys(4, settled+5*kindKeys)
	f.Reset()
	var worst, lostInStretch float64
	for at, key := range stream[:settled] {
		f.Add(key)
		if at >= kindKeys && !f.Contains(stream[at-kindKeys]) {
			lostInStretch++
		}
		if (at+1)%stretch == 0 {
			worst = max(worst, lostInStretch/stretch)
			lostInStretch = 0
		}
	}
	ages := []int{kindKeys * 3 / 4, kindKeys, 2 * kindKeys, 3 * kindKeys}
	lost := make([]float64, len(ages))
	for at := settled; at < len(stream); at++ {
		f.Add(stream[at])
		for i, age := range ages {
			if !f.Contains(stream[at-age]) {
				lost[i]++
			}
		}
	}
	table = "\n| Decaying: adds since the key | Predicted lost | Measured lost |\n|--:|--:|--:|\n"
	row := func(name string, age int, measured float64) {
		table += fmt.Sprintf("| %s | %.3f%% | %.3f%% |\n", name, 100*f.MissRate(age), 100*measured)
		err = errors.Join(err, checkNear("Decaying's losses at age "+name, measured, f.MissRate(age)))
	}
	for i, age := range ages {
		row(units.Count(age), age, lost[i]/float64(len(stream)-settled))
	}
	row(fmt.Sprintf("%s, in the worst %s adds from empty on",
		units.Count(kindKeys), units.Count(stretch)), kindKeys, worst)
	return table, stream[len(stream)-kindKeys:], err
}
