package units

import (
	"math"
	"testing"
)

func TestFormats(t *testing.T) {
	for _, c := range [][2]string{
		{BTC(0), "0.00000000"},
		{BTC(-1), "-0.00000001"},
		{BTC(2_099_999_997_690_001), "20999999.97690001"},
		{BTC(math.MinInt64), "-92233720368.54775808"},
		{SignedBTC(150_000_000), "+1.50000000"},
		{SignedBTC(0), "0.00000000"},
		{Count(999), "999"},
		{Count(-100_000), "-100,000"},
		{Count(1_234_567), "1,234,567"},
		{Plural(1, "block"), "1 block"},
		{Plural(2000, "address"), "2,000 addresses"},
		{Bytes(999), "999 B"},
		{Bytes(74_949), "74.9 kB"},
		{Bytes(999_600), "1 MB"},
		{Approx(0), "0"},
		{Approx(0.000012345), "0.0000123"},
		{Approx(99.96), "100"},
		{Approx(12345.6), "12,346"},
		{Approx(1e-20), "1e-20"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
