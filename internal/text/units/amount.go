package units

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

const maxSatoshis = 21_000_000 * 100_000_000

var amountShape = lazy.Regexp(`^([0-9,_]*)(?:\.([0-9]*))?\s*([a-z]*)$`)

// ParseAmount reads an amount that names its unit, such as 100000sat or
// 0.0005btc, exactly, and returns it in satoshis. It is above zero.
func ParseAmount(text string) (int64, error) {
	parts := amountShape().FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil || parts[1]+parts[2] == "" {
		return 0, fmt.Errorf("%.40q is not an amount, such as 100000sat or 0.0005btc", text)
	}
	whole, fraction, decimals := strings.ReplaceAll(parts[1], "_", ""), parts[2], 0
	switch number := strings.TrimSpace(text); parts[3] {
	case "":
		return 0, fmt.Errorf("the amount %.40s needs a unit: write %.40ssat or %.40sbtc", number, number, number)
	case "sat", "sats", "satoshi", "satoshis":
		// "1.000" is a thousand to some.
		if strings.Contains(text, ".") {
			return 0, fmt.Errorf("%.40q is not a whole number of satoshis", text)
		}
		if n, err := ParseCount(whole, 1, maxSatoshis); err == nil {
			return n, nil
		}
	case "btc":
		decimals, fraction = 8, strings.TrimRight(fraction, "0")
	default:
		return 0, fmt.Errorf("%.40q has an unknown unit: use sat or btc", text)
	}
	if strings.Contains(whole, ",") {
		return 0, fmt.Errorf("the comma in %.40q is ambiguous: leave it out, or use a point for decimals", text)
	}
	if len(fraction) > decimals {
		return 0, fmt.Errorf("%.40q has more than 8 decimals", text)
	}
	n, err := strconv.ParseInt(whole+fraction+strings.Repeat("0", decimals-len(fraction)), 10, 64)
	switch {
	case errors.Is(err, strconv.ErrRange) || n > maxSatoshis:
		return 0, fmt.Errorf("%.40q is more than the 21 million bitcoins that there are", text)
	case n == 0:
		return 0, fmt.Errorf("%.40q is not an amount above zero", text)
	}
	return n, nil
}
