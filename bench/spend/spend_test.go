package main

import "testing"

func TestEveryRowCanBePaid(t *testing.T) {
	for _, r := range rows {
		p, err := newWallet(r, 500)
		if err == nil {
			_, err = medians(1, [2]func() error{p.selectCoins, p.draft})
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
		err = p.draft()
	}
	if err != nil {
		b.Fatal(err)
	}
}
