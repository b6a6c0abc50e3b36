package bloom_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log"
	"slices"
	"strings"
	"sync"

	"github.com/spvnode/spvnode/bloom"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func keys(words string) [][]byte { return bytes.Fields([]byte(words)) }

func ExamplePlanClassic() {
	plan, err := bloom.PlanClassic(1_000_000, 0.01)
	check(err)
	fmt.Printf("%d bits, %d hashes, rate %.5f\n", plan.Bits, plan.Hashes, plan.Rate)
	// Output: 9585059 bits, 7 hashes, rate 0.01004
}

func ExampleClassic() {
	f, err := bloom.NewClassic(1000, 0.01)
	check(err)
	f.Add([]byte("ash"))
	fmt.Println(f.Contains([]byte("ash")), f.Contains([]byte("oak")))
	// Output: true false
}

func ExamplePartitioned() {
	f, err := bloom.NewPartitioned(1000, 0.01)
	check(err)
	f.Add([]byte("ash"))
	stats := f.Stats()
	fmt.Printf("%d hashes set %.0f bits\n", stats.Hashes, stats.Density*float64(stats.Bits))
	// Output: 7 hashes set 7 bits
}

func ExampleBlocked() {
	f, err := bloom.NewBlocked(1000, 0.01)
	check(err)
	bloom.AddBatch(f, keys("ash elm"))
	fmt.Println(bloom.ContainsBatch(nil, f, keys("ash oak elm")))
	// Output: [true false true]
}

func ExampleConcurrentBlocked() {
	f, err := bloom.NewConcurrentBlocked(1000, 0.01)
	check(err)
	var adders sync.WaitGroup
	for _, key := range keys("ash elm") {
		adders.Go(func() { f.Add(key) })
	}
	adders.Wait()
	fmt.Println(bloom.ContainsBatch(nil, f, keys("ash oak elm")))
	// Output: [true false true]
}

func ExampleCounting() {
	f, err := bloom.NewCounting(1000, 0.01)
	check(err)
	bloom.AddBatch(f, keys("ash ash elm"))
	f.Remove([]byte("elm"))
	fmt.Println(f.Count([]byte("ash")), f.Project().Contains([]byte("elm")))
	// Output: 2 false
}

func ExampleScalable() {
	f, err := bloom.NewScalable(100, 0.01)
	check(err)
	for i := range 50_000 {
		f.Add(fmt.Append(nil, i))
	}
	fmt.Println(f.Contains([]byte("7")), f.Stats().Rate < 0.01)
	// Output: true true
}

func ExampleCuckoo() {
	f, err := bloom.NewCuckoo(1000, 0.001)
	check(err)
	check(f.Add([]byte("ash")))
	fmt.Println(f.Remove([]byte("ash")), f.Contains([]byte("ash")))
	// Output: true false
}

func ExampleLayered() {
	seen, err := bloom.NewLayered(1000, 0.01, 2)
	check(err)
	for _, key := range keys("ash elm oak elm") {
		if seen.Observe(key) == 2 {
			fmt.Printf("admit %s\n", key)
		}
	}
	// Output: admit elm
}

func ExampleMultiSet() {
	f, err := bloom.NewMultiSet(1000, 0.01, 4)
	check(err)
	check(f.Add([]byte("ash"), 0))
	check(f.Add([]byte("ash"), 2))
	fmt.Printf("%04b %04b\n", f.Sets([]byte("ash")), f.Sets([]byte("oak")))
	// Output: 0101 0000
}

func ExampleDecaying() {
	f, err := bloom.NewDecaying(100, 0.001, 0.01)
	check(err)
	bloom.AddBatch(f, keys("used idle"))
	for i := range 10_000 {
		f.Add(fmt.Append(nil, i))
		f.Recall([]byte("used"))
	}
	fmt.Println(f.Contains([]byte("used")), f.Contains([]byte("idle")))
	// Output: true false
}

func ExampleRolling() {
	recent, err := bloom.NewRolling(1000, 0.001)
	check(err)
	fmt.Println(recent.TestAndAddString("ash"), recent.TestAndAddString("ash"))
	for id := range uint64(1500) {
		recent.AddUint64(id)
	}
	fmt.Println(recent.ContainsString("ash"), recent.ContainsUint64(500))
	// Output:
	// false true
	// false true
}

func ExampleFuse() {
	f, err := bloom.NewFuseString([]string{"ash", "elm"}, 0.004)
	check(err)
	fmt.Println(f.ContainsString("ash"), f.ContainsString("oak"))
	// Output: true false
}

func ExampleChoose() {
	choices, err := bloom.Choose(1_000_000, 0.001, bloom.Needs{Delete: true})
	check(err)
	for _, choice := range choices {
		fmt.Println(choice.Kind, choice.Bits/8/1000, "kB")
	}
	f, err := choices[0].Build(keys("ash elm"))
	check(err)
	fmt.Println(f.(*bloom.Cuckoo).RemoveString("ash"))
	// Output:
	// cuckoo 1715 kB
	// counting 7188 kB
	// true
}

func ExampleHash() {
	week := make([]*bloom.Blocked, 7)
	for day := range week {
		var err error
		week[day], err = bloom.NewBlocked(1000, 0.01)
		check(err)
	}
	week[4].AddString("ash")
	hash := bloom.Hash([]byte("ash")) // once for all the filters
	fmt.Println(slices.IndexFunc(week, func(f *bloom.Blocked) bool { return f.ContainsHash(hash) }))
	// Output: 4
}

func ExampleClassic_MarshalText() {
	type state struct{ Seen *bloom.Classic }
	seen, err := bloom.NewClassic(1000, 0.01)
	check(err)
	seen.AddString("ash")
	data, err := json.Marshal(state{seen})
	check(err)

	var back state
	check(json.Unmarshal(data, &back))
	fmt.Println(back.Seen.Equal(seen), back.Seen.ContainsString("ash"), back.Seen.ContainsString("oak"))
	// Output: true true false
}

func ExampleCascade() {
	// Even at this poor rate, no exception gets through.
	f, err := bloom.NewCascade(keys("ash elm"), keys("oak yew fir"), 0.5)
	check(err)
	fmt.Println(bloom.ContainsBatch(nil, f, keys("ash elm oak yew fir")))
	// Output: [true true false false false]
}

func ExampleBloomier() {
	f, err := bloom.NewBloomier(map[string]uint64{"ash": 3, "elm": 12}, 0.001)
	check(err)
	fmt.Println(f.Get([]byte("elm")))
	fmt.Println(f.Get([]byte("oak")))
	// Output:
	// 12 true
	// 0 false
}

func ExampleGolomb() {
	f, err := bloom.NewGolomb(keys("ash elm"), 0.001)
	check(err)
	fmt.Println(f.Contains([]byte("ash")), f.Contains([]byte("oak")))
	// Output: true false
}

func ExampleBIP37() {
	size, hashes, err := bloom.PlanBIP37(100, 0.0001)
	check(err)
	f, err := bloom.NewBIP37(size, hashes, 42)
	check(err)
	f.Add([]byte("ash"))
	fmt.Println(len(f.Bytes()), f.Hashes(), f.Contains([]byte("ash")))
	// Output: 239 13 true
}

func ExampleMatcher() {
	var blockKey [16]byte // the start of the block's hash
	block, err := bloom.NewBIP158(blockKey, keys("ash elm oak"))
	check(err)
	wallet := bloom.NewMatcher(keys("yew elm"))
	fmt.Println(wallet.MatchAny(blockKey, block.Bytes()))
	fmt.Println(wallet.MatchAll(blockKey, block.Bytes()))
	// Output:
	// true <nil>
	// false <nil>
}

func ExampleUnion() {
	f, err := bloom.NewClassic(1000, 0.01)
	check(err)
	other := f.Clone()
	f.Add([]byte("ash"))
	other.Add([]byte("elm"))
	check(bloom.Union(f, other))
	check(bloom.Fold(f))
	fmt.Println(bloom.ContainsBatch(nil, f, keys("ash oak elm")), f.Stats().Bits)
	// Output: [true false true] 4793
}

func ExampleRead() {
	f, err := bloom.NewClassic(1000, 0.01)
	check(err)
	var file strings.Builder
	check(bloom.WriteCompressed(&file, f))

	stored, err := bloom.Read(strings.NewReader(file.String()))
	check(err)
	if classic, ok := stored.(*bloom.Classic); ok {
		classic.Add([]byte("ash"))
	}
	fmt.Println(stored.Contains([]byte("ash")))
	// Output: true
}
