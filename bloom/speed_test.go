package bloom

import "testing"

// These benchmarks are for profiling. bench/filters compares with other libraries.

func BenchmarkKinds(b *testing.B) {
	const n = 1 << 14
	members, strangers := numberedKeys(1, n), numberedKeys(2, n)
	for name, build := range builders {
		f := must(build(n, 0.01, members))
		for work, keys := range map[string][][]byte{"hit": members, "miss": strangers} {
			b.Run(name+"/"+work, func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					f.Contains(keys[i%n])
				}
			})
		}
		if f, ok := f.(Adder); ok {
			b.Run(name+"/add", func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					f.Add(members[i%n])
				}
			})
		}
	}
}

func BenchmarkMatcher(b *testing.B) {
	matcher := NewMatcher(numberedKeys(1, 2000))
	filter := must(NewBIP158([16]byte{}, numberedKeys(2, 8192))).Bytes()
	for b.Loop() {
		must(matcher.MatchAny([16]byte{}, filter))
	}
}
