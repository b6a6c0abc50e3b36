package units

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

const (
	maxSatoshis = 21_000_000 * 100_000_000
	btcDecimals = 8
)

var (
	amountPattern = lazy.Regexp(`^([0-9,_]*)(?:\.([0-9]*))?\s*([a-z]*)$`)

	// Commas or underscores may stand between thousands, and nowhere else.
	thousands = lazy.Regexp(`^[1-9][0-9]{0,2}((,[0-9]{3})+|(_[0-9]{3})+)$`)
)

// ParseAmount reads an amount that names its unit, such as 100000sat or
// 0.0005btc, exactly, and returns it in satoshis. It is above zero.
//
// It refuses what may be a slip of the decimal point, such as 001btc or 0_5btc.
func ParseAmount(text string) (int64, error) {
	text = strings.TrimSpace(text)
	parts := amountPattern().FindStringSubmatch(strings.ToLower(text))
	if parts == nil || parts[1]+parts[2] == "" {
		return 0, fmt.Errorf("%.40q is not an amount, such as 100000sat or 0.0005btc", text)
	}
	whole := parts[1]
	fraction := parts[2]
	unit := parts[3]

	var digits string // the amount in satoshis
	var err error
	switch unit {
	case "":
		err = errNoUnit(text)
	case "sat", "sats", "satoshi", "satoshis":
		digits, err = satoshiDigits(text, whole)
	case "btc":
		digits, err = bitcoinDigits(text, whole, fraction)
	default:
		err = fmt.Errorf("%.40q has an unknown unit: use sat or btc", text)
	}
	if err != nil {
		return 0, err
	}

	n, err := strconv.ParseInt(digits, 10, 64)
	switch {
	case errors.Is(err, strconv.ErrRange) || n > maxSatoshis:
		return 0, fmt.Errorf("%.40q is more than the 21 million bitcoins that there are", text)
	case n == 0:
		return 0, fmt.Errorf("%.40q is not an amount above zero", text)
	case len(whole) > 1 && whole[0] == '0':
		return 0, fmt.Errorf("%.40q starts with a zero, as if its decimal point were missing: write it without", text)
	}
	return n, nil
}

func errNoUnit(number string) error {
	if strings.Contains(number, ".") {
		return fmt.Errorf("the amount %.40s needs a unit: write %.40sbtc", number, number)
	}
	return fmt.Errorf("the amount %.40s needs a unit: write %.40ssat or %.40sbtc", number, number, number)
}

func satoshiDigits(text, whole string) (string, error) {
	switch {
	case strings.Contains(text, "."): // "1.000" is a thousand to some
		return "", fmt.Errorf("%.40q is not a whole number of satoshis", text)
	case strings.ContainsAny(whole, ",_") && !thousands().MatchString(whole):
		return "", fmt.Errorf("%.40q has a comma or an underscore that does not mark thousands: leave it out", text)
	}
	return strings.NewReplacer(",", "", "_", "").Replace(whole), nil
}

func bitcoinDigits(text, whole, fraction string) (string, error) {
	fraction = strings.TrimRight(fraction, "0")
	switch {
	case strings.Contains(whole, ","):
		return "", fmt.Errorf("the comma in %.40q is ambiguous: leave it out, or use a point for decimals", text)
	case strings.Contains(whole, "_"):
		return "", fmt.Errorf("the underscore in %.40q is ambiguous: leave it out, or use a point for decimals", text)
	case len(fraction) > btcDecimals:
		return "", fmt.Errorf("%.40q has more than %d decimals", text, btcDecimals)
	}
	return whole + fraction + strings.Repeat("0", btcDecimals-len(fraction)), nil
}
