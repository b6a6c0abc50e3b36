package units

import (
	"fmt"
	"strconv"
	"strings"
)

// ParseSize reads a number of bytes, which may have a unit such as MB or GiB.
func ParseSize(text string) (int64, error) {
	number := strings.TrimRight(strings.ToLower(text), "kmgib")
	scale := map[string]float64{
		"": 1, "b": 1, "k": 1e3, "kb": 1e3, "m": 1e6, "mb": 1e6, "g": 1e9, "gb": 1e9,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30,
	}[strings.ToLower(text)[len(number):]]
	if x, err := strconv.ParseFloat(strings.TrimSpace(number), 64); err == nil && scale > 0 && x >= 0 && x*scale < 1<<62 {
		return int64(x * scale), nil
	}
	return 0, fmt.Errorf("%.40q is not a size, such as 0, 500MB or 2GiB", text)
}
