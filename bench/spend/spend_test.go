package main

import "testing"

func TestEveryRowCanBePaid(t *testing.T) {
	for _, r := range rows {
		p, err := newWallet(r, 500)
		for _, m := range measures {
			if err == nil {
				_, err = medians(1, m.run, p)
			}
		}
		if err != nil {
			t.Errorf("%s: %v", r.name, err)
		}
	}
}

// BenchmarkDraft is for profiling.
func BenchmarkDraft(b *testing.B) {
	p, err := newWallet(rows[0], 100_000)
	for err == nil && b.Loop() {
		_, err = p.timeDraft()
	}
	if err != nil {
		b.Fatal(err)
	}
}
