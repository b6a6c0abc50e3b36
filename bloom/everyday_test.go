package bloom

import (
	"bytes"
	"encoding"
	"encoding/binary"
	"encoding/gob"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// These tests find a kind's methods by name, so that they cover every kind.

func call(f Filter, method string, args ...any) (results []any) {
	values := make([]reflect.Value, len(args))
	for i, arg := range args {
		values[i] = reflect.ValueOf(arg)
	}
	for _, result := range reflect.ValueOf(f).MethodByName(method).Call(values) {
		results = append(results, result.Interface())
	}
	return results
}

func has(f Filter, method string) bool { return reflect.ValueOf(f).MethodByName(method).IsValid() }

func cloneOf(f Filter) Filter { return call(f, "Clone")[0].(Filter) }

func zeroOf(f Filter) Filter { return reflect.New(reflect.TypeOf(f).Elem()).Interface().(Filter) }

// withKey calls a method that takes a key, and for some a set.
func withKey(f Filter, method string, key any) []any {
	if reflect.ValueOf(f).MethodByName(method).Type().NumIn() == 2 {
		return call(f, method, key, 3)
	}
	return call(f, method, key)
}

var fixedKinds = []string{"cascade", "fuse", "bloomier", "golomb"}

func TestEveryFormOfAKeyDoesTheSame(t *testing.T) {
	var keys [][]byte
	for i := range uint64(150) {
		keys = append(keys, binary.LittleEndian.AppendUint64(nil, i<<(i%57)))
	}
	forms := map[string]func([]byte) any{
		"String": func(key []byte) any { return string(key) },
		"Uint64": func(key []byte) any { return binary.LittleEndian.Uint64(key) },
		"Hash":   func(key []byte) any { return HashString(string(key)) },
	}
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		for form, convert := range forms {
			want := must(build(400, 0.1, keys[:50]))
			if _, hashed := want.(HashFilter); form == "Hash" && !hashed {
				require.Contains(t, []string{"bip37", "golomb", "cascade", "bloomier"}, name)
				continue
			}
			got := cloneOf(want)
			for _, method := range []string{
				"Contains", "Get", "Recall", "TestAndAdd", "Remove", "Add", "Observe", "Count", "Sets",
			} {
				for i := 0; has(want, method) && i < len(keys); i++ {
					require.Equal(t, withKey(want, method, keys[i]), withKey(got, method+form, convert(keys[i])), method+form)
				}
				require.True(t, want.Equal(got), method+form)
			}
		}
	})
}

func TestBatchesDoAsLoopsDo(t *testing.T) {
	var integers, hashes []uint64
	var keys [][]byte
	var words []string
	for i := range uint64(601) {
		key := binary.LittleEndian.AppendUint64(nil, i)
		integers = append(integers, i)
		hashes = append(hashes, Hash(key))
		keys = append(keys, key)
		words = append(words, string(key))
	}
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		want := must(build(300, 0.1, keys[:300]))
		found := ContainsBatch(nil, want, keys)
		require.Equal(t, found, ContainsStringBatch(nil, want, words))
		require.Equal(t, found, ContainsUint64Batch(nil, want, integers))
		if f, ok := want.(HashFilter); ok {
			require.Equal(t, found, ContainsHashBatch(nil, f, hashes))
		}
		if _, ok := want.(Adder); ok {
			f := must(build(300, 0.1, nil))
			AddStringBatch(f.(interface{ AddString(string) }), words[:100])
			AddUint64Batch(f.(interface{ AddUint64(uint64) }), integers[100:200])
			if hashed, ok := f.(interface{ AddHash(hash uint64) }); ok {
				AddHashBatch(hashed, hashes[200:300])
			} else {
				AddBatch(f.(Adder), keys[200:300])
			}
			require.True(t, want.Equal(f))
		}
	})
	// The larger is past the size at which a batch reads its buckets ahead.
	for _, n := range []int{300, 1_000_000} {
		want := must(builders["cuckoo"](n, 0.01, keys[:300]))
		f := must(NewCuckoo(n, 0.01))
		require.Equal(t, 300, must(f.AddBatch(keys[:70]))+must(f.AddStringBatch(words[70:140]))+
			must(f.AddUint64Batch(integers[140:210]))+must(f.AddHashBatch(hashes[210:300])))
		require.True(t, want.Equal(f))
	}
	f := must(NewCuckoo(100, 0.01))
	added, err := f.AddBatch(keys)
	require.ErrorIs(t, err, ErrFull)
	require.EqualValues(t, added, f.Stats().Keys)
	requireHolds(t, f, keys[:added])
}

func TestStringsAndIntegersDoNotAllocate(t *testing.T) {
	long := strings.Repeat("long", 100)
	words := []string{"ash", ""}
	integers := []uint64{1, 2}
	found := make([]bool, 2)
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		f := must(build(1000, 0.01, numberedKeys(1, 10)))
		adder, adds := f.(interface {
			AddString(string)
			AddUint64(uint64)
			TestAndAddString(string) bool
		})
		require.Zero(t, testing.AllocsPerRun(3, func() {
			if adds {
				adder.AddString(long)
				adder.AddUint64(7)
				adder.TestAndAddString(long)
				AddStringBatch(adder, words)
				AddUint64Batch(adder, integers)
			}
			f.ContainsString(long)
			f.ContainsUint64(7)
			ContainsStringBatch(found[:0], f, words)
			ContainsUint64Batch(found[:0], f, integers)
		}))
	})
}

func TestTestAndAddIsContainsThenAdd(t *testing.T) {
	keys := numberedKeys(1, 300)
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		f, twin := must(build(600, 0.1, nil)), must(build(600, 0.1, nil))
		require.Equal(t, !slices.Contains(fixedKinds, name), has(f, "TestAndAdd"))
		for i := 0; has(f, "TestAndAdd") && i < 2*len(keys); i++ {
			key := keys[i*i%len(keys)]
			want := twin.Contains(key)
			if sets, ok := twin.(*MultiSet); ok {
				want = sets.Sets(key)&(1<<3) != 0
			}
			withKey(twin, "Add", key)
			require.Equal(t, want, withKey(f, "TestAndAdd", key)[0])
		}
		require.True(t, f.Equal(twin))
	})
}

func TestCloneEqualAndReset(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		f := must(build(2000, 0.01, numberedKeys(1, 1900)))
		clone := cloneOf(f)
		before := fileOf(t, f)
		require.True(t, f.Equal(clone))
		require.False(t, f.Equal(must(build(2000, 0.01, numberedKeys(2, 1900)))))
		require.False(t, f.Equal(must(NewClassicSized(1, 1))))
		require.False(t, f.Equal(nil))
		if !slices.Contains(fixedKinds, name) {
			call(clone, "Reset")
			empty := must(build(2000, 0.01, nil))
			require.True(t, clone.Equal(empty))
			for _, key := range numberedKeys(3, 1000) {
				withKey(clone, "Add", key)
				withKey(empty, "Add", key)
			}
			require.True(t, clone.Equal(empty))
			require.Equal(t, before, fileOf(t, f))
		}
	})
}

func TestMarshalling(t *testing.T) {
	keys := numberedKeys(1, 100)
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		f := must(build(400, 0.01, keys))
		data := must(f.MarshalBinary())
		require.Equal(t, fileOf(t, f), data)

		fromJSON, fromGob := zeroOf(f), zeroOf(f)
		text := must(json.Marshal(f))
		require.Equal(t, text, must(json.Marshal(reflect.ValueOf(f).Elem().Interface())), "by value")
		require.NoError(t, json.Unmarshal(text, fromJSON))
		var stream bytes.Buffer
		require.NoError(t, errors.Join(gob.NewEncoder(&stream).Encode(f), gob.NewDecoder(&stream).Decode(fromGob)))
		require.True(t, f.Equal(fromJSON) && f.Equal(fromGob))
		requireHolds(t, fromJSON, keys)

		other := Filter(must(NewLayered(1, 0.5, 1)))
		if f.Stats().Kind == "layered" {
			other = must(NewClassic(1, 0.5))
		}
		unmarshal := fromJSON.(encoding.BinaryUnmarshaler).UnmarshalBinary
		require.ErrorIs(t, unmarshal(fileOf(t, other)), ErrUnlike)
		require.ErrorIs(t, unmarshal(data[:len(data)-1]), ErrFormat)
		require.ErrorIs(t, unmarshal(append(data, 0)), ErrFormat)
		for _, bad := range []string{`{}`, `""`, `"?"`, `7`} {
			require.Error(t, json.Unmarshal([]byte(bad), fromJSON), bad)
		}
		clear(data)
		require.True(t, f.Equal(fromJSON), "a failure changed the filter")
	})
}

func TestUnmarshallingLimitsGrowth(t *testing.T) {
	require.ErrorIs(t, new(Classic).UnmarshalBinary(forge(1, kindClassic, flagCompressed, 8*unmarshalBytes+1)), ErrSize)
}

// A zero value is what a missing field of JSON leaves behind.
func TestZeroValuesHoldNothing(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		f := zeroOf(must(build(1, 0.1, nil)))
		require.Zero(t, countFound(f, numberedKeys(1, 10)))
		require.False(t, f.ContainsUint64(1))
		require.True(t, f.Equal(cloneOf(f)))
		_, err := json.Marshal(f)
		require.ErrorIs(t, err, ErrSize)
		if has(f, "Add") {
			require.Panics(t, func() { withKey(f, "Add", []byte("lost")) })
			call(f, "Reset")
		}
	})
}
