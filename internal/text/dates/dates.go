// Package dates reads a wallet's birthday as people type it: a block height or
// a date. A birthday that is too late hides money, so text that could mean two
// things is refused with both readings spelt out.
package dates

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

const (
	// No chain gets this high for a century, and 20240103 is above it.
	maxHeight = 9_999_999
	// Enough for "today" in any time zone.
	futureSlack = 24 * time.Hour
)

var (
	number    = lazy.Regexp(`^(\d+|\d{1,3}(,\d{3})+|\d{1,3}(\.\d{3})+|\d{1,3}([ _']\d{3})+)$`)
	timeOfDay = lazy.Regexp(`(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?` +
		`(?:z|utc|gmt)?(?:([+-]\d\d):?([0-5]\d)?(?: utc)?)?$`)
	dateField  = lazy.Regexp(`\d+|[a-z]+`)
	dateFiller = lazy.Regexp(`\b(?:of|the|(?:mon|tues?|wed|wednes|thu|thurs?|fri|sat|satur|sun)(?:day)?)\b|[-/.,年月日]`)
	ordinal    = lazy.Regexp(`(\d)(?:st|nd|rd|th)\b`)

	// The text is not quoted: it may be a secret typed in the wrong place.
	errUnreadable = errors.New("a birthday is a block height such as 800000 or a date such as 2024-01-03 or 3 Jan 2024")
)

// ParseBirthday returns either a height and the zero time, or 0 and a time in
// UTC. A date without a time is its first second, a month its first day, and a
// time without a zone is UTC. "today" is understood, and dates in the future are
// refused.
func ParseBirthday(text string) (height int32, date time.Time, err error) {
	text = strings.Join(strings.Fields(strings.ToLower(text)), " ")
	if text == "today" {
		return 0, startOfToday(time.Now()), nil
	}
	if number().MatchString(text) {
		height, err = parseHeight(strings.Join(dateField().FindAllString(text, -1), ""))
		return height, time.Time{}, err
	}
	if date, err = parseMoment(text); err != nil {
		return 0, time.Time{}, err
	}
	if time.Until(date) > futureSlack {
		return 0, time.Time{}, fmt.Errorf("the birthday %s is in the future; "+
			"give a day before the wallet's first payment", date.Format(time.DateOnly))
	}
	return 0, date, nil
}

// startOfToday takes the earlier of the local day's start and UTC's, as a birthday
// that is too late hides money.
func startOfToday(now time.Time) time.Time {
	local := time.Date(now.Year(), now.Month(), now.Day(), 0, 0, 0, 0, now.Location()).UTC()
	utc := now.UTC().Truncate(24 * time.Hour)
	if local.Before(utc) {
		return local
	}
	return utc
}

func parseHeight(digits string) (int32, error) {
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		return 0, errUnreadable
	}
	// A leading zero marks a date such as 03012024, not height 3,012,024.
	if n <= maxHeight && len(digits) < len("20060102") {
		return int32(n), nil
	}
	if date, err := time.Parse("20060102", digits); err == nil && date.Year() >= 1970 {
		return 0, fmt.Errorf("%s is too high for a block height; if it is a date, write %s",
			digits, date.Format(time.DateOnly))
	}
	for _, date := range []time.Time{time.Unix(n, 0), time.UnixMilli(n)} {
		date = date.UTC()
		if date.Year() >= 2001 && date.Year() < 2200 {
			return 0, fmt.Errorf("%s is too high for a block height; if it is a Unix time, write %s",
				digits, date.Format(time.RFC3339))
		}
	}
	return 0, fmt.Errorf("%s is not a likely block height; write a date like 2024-01-03", digits)
}

func parseMoment(text string) (time.Time, error) {
	var sinceMidnight time.Duration
	if match := timeOfDay().FindStringSubmatch(text); match != nil {
		var err error
		if sinceMidnight, err = parseClock(match[1:]); err != nil {
			return time.Time{}, err
		}
		text = strings.TrimSuffix(text, match[0])
	}
	day, err := parseDay(text)
	return day.Add(sinceMidnight), err
}

// parseClock returns the time from midnight UTC, given timeOfDay's groups.
func parseClock(groups []string) (time.Duration, error) {
	hour := groups[0]
	minute := groups[1]
	second := cmp.Or(groups[2], "00")
	half := groups[3]
	zone := cmp.Or(groups[4], "+00") + cmp.Or(groups[5], "00")
	layout := "15:04:05 -0700"
	if half != "" {
		layout = "3:04:05pm -0700"
	}
	clock, err := time.Parse(layout, hour+":"+minute+":"+second+half+" "+zone)
	if err != nil {
		return 0, errors.New("the birthday's time of day does not exist; the date alone is enough")
	}
	return clock.Sub(time.Date(0, time.January, 1, 0, 0, 0, 0, time.UTC)), nil
}

func parseDay(text string) (time.Time, error) {
	text = dateFiller().ReplaceAllString(ordinal().ReplaceAllString(text, "$1"), " ")
	if strings.TrimSpace(dateField().ReplaceAllString(text, "")) != "" {
		return time.Time{}, errUnreadable
	}
	var year, month int
	var small []int // days and months, in the order written
	fields := dateField().FindAllString(text, -1)
	for _, field := range fields {
		n, err := strconv.Atoi(field)
		switch {
		case err != nil && month == 0 && monthNamed(field) != 0:
			month = monthNamed(field)
		case err == nil && len(field) == 4 && year == 0 && n >= 1970:
			year = n
		case err == nil && len(field) <= 2:
			small = append(small, n)
		default:
			return time.Time{}, errUnreadable
		}
	}
	switch {
	case len(fields) < 2 || len(fields) > 3:
		return time.Time{}, errUnreadable
	case year == 0:
		return time.Time{}, errors.New("the birthday needs a year of four digits, like 2024-01-03")
	case month != 0 && len(small) == 0:
		return calendarDay(year, month, 1)
	case month != 0:
		return calendarDay(year, month, small[0])
	case len(small) == 1:
		return calendarDay(year, small[0], 1)
	case len(fields[0]) == 4:
		return calendarDay(year, small[0], small[1])
	}
	dayFirst, dayFirstErr := calendarDay(year, small[1], small[0])
	monthFirst, monthFirstErr := calendarDay(year, small[0], small[1])
	switch {
	case dayFirstErr != nil:
		return monthFirst, monthFirstErr
	case monthFirst.IsZero() || dayFirst.Equal(monthFirst):
		return dayFirst, nil
	}
	return time.Time{}, fmt.Errorf("the birthday is ambiguous, as day and month could be swapped; "+
		"write %s for %s, or %s for %s",
		dayFirst.Format(time.DateOnly), dayFirst.Format("2 January"),
		monthFirst.Format(time.DateOnly), monthFirst.Format("2 January"))
}

// monthNamed returns the month whose English name starts with name, or 0.
func monthNamed(name string) int {
	for month := time.January; month <= time.December; month++ {
		if len(name) >= 3 && strings.HasPrefix(strings.ToLower(month.String()), name) {
			return int(month)
		}
	}
	return 0
}

func calendarDay(year, month, day int) (time.Time, error) {
	date := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if int(date.Month()) != month || date.Day() != day {
		return time.Time{}, errors.New("the birthday is not a day in the calendar; write year-month-day, like 2024-01-03")
	}
	return date, nil
}
