// Package units writes amounts, counts and sizes for people to read, and reads
// counts as people type them.
package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// BTC writes satoshis as bitcoins with all eight decimals, exactly.
func BTC(sat int64) string {
	sign := ""
	magnitude := uint64(sat)
	if sat < 0 {
		sign = "-"
		magnitude = -magnitude
	}
	return fmt.Sprintf("%s%d.%08d", sign, magnitude/1e8, magnitude%1e8)
}

// SignedBTC is [BTC] with a plus before a gain.
func SignedBTC(sat int64) string {
	if sat > 0 {
		return "+" + BTC(sat)
	}
	return BTC(sat)
}

// Count writes a number with commas between the thousands.
func Count[T int | int32 | int64](n T) string {
	text := strconv.FormatInt(int64(n), 10)
	for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// Plural writes a count and its noun, which takes an s or, after an s, an es.
func Plural[T int | int32 | int64](n T, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "s"):
		noun += "es"
	default:
		noun += "s"
	}
	return Count(n) + " " + noun
}

// Bytes writes a size to three digits, in powers of 1,000.
func Bytes(n int64) string {
	size := float64(n)
	unit := "B"
	for _, next := range []string{"kB", "MB", "GB", "TB"} {
		if size < 999.5 {
			break
		}
		size = size / 1000
		unit = next
	}
	return Approx(size) + " " + unit
}

// Approx writes a positive number to three digits, or as a whole number from 100
// up. Only one too small to read otherwise gets an exponent.
func Approx(x float64) string {
	if x >= 99.95 {
		return Count(int64(x + 0.5))
	}
	text := strconv.FormatFloat(x, 'g', 3, 64)
	if rounded, _ := strconv.ParseFloat(text, 64); rounded >= 1e-9 {
		return strconv.FormatFloat(rounded, 'f', -1, 64)
	}
	return text
}

// ParseCount reads a whole number, which may be written 1,000,000 or 1e6.
func ParseCount(text string, least, most int64) (int64, error) {
	digits := strings.ReplaceAll(text, ",", "")
	x, err := strconv.ParseFloat(digits, 64)
	inRange := err == nil && x == math.Trunc(x) && x >= float64(least) && x <= float64(most)
	// "1.000" is a thousand to some, and "1,5" is no whole number.
	hasPoint := strings.Contains(text, ".") && !strings.ContainsAny(text, "eE")
	hasOddCommas := digits != text && Count(int64(x)) != text
	if !inRange || hasPoint || hasOddCommas {
		return 0, fmt.Errorf("%.40q is not a whole number from %s to %s", text, Count(least), Count(most))
	}
	return int64(x), nil
}
