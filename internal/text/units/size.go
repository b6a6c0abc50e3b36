package units

import (
	"fmt"
	"strconv"
	"strings"
)

var sizeUnits = map[string]float64{
	"": 1, "b": 1, "k": 1e3, "kb": 1e3, "m": 1e6, "mb": 1e6, "g": 1e9, "gb": 1e9,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30,
}

// ParseSize reads a number of bytes, which may have a unit such as MB or GiB.
func ParseSize(text string) (int64, error) {
	lower := strings.ToLower(text)
	number := strings.TrimRight(lower, "kmgib")
	scale, knownUnit := sizeUnits[lower[len(number):]]
	x, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	inRange := x >= 0 && x*scale < 1<<62 // false for NaN
	if err != nil || !knownUnit || !inRange {
		return 0, fmt.Errorf("%.40q is not a size, such as 0, 500MB or 2GiB", text)
	}
	return int64(x * scale), nil
}
