package dates

import (
	"errors"
	"strings"
	"time"
)

var errNoPeriod = errors.New("give a day, a month or a year, such as 2026-01-31, 2026-01 or 2026, " +
	"or a time such as 2026-01-31T18:00:00+01:00")

// ParsePeriod returns the first moment of a year, month or day in UTC, and the first
// after it. For a date with a time of day, both are that moment.
func ParsePeriod(text string) (start, end time.Time, err error) {
	text = strings.Join(strings.Fields(strings.ToLower(text)), " ")
	if year, err := time.Parse("2006", text); err == nil {
		return year, year.AddDate(1, 0, 0), nil
	}
	if text == "today" {
		text = time.Now().UTC().Format(time.DateOnly)
	}
	start, err = parseMoment(text)
	switch {
	case err != nil:
		return time.Time{}, time.Time{}, errNoPeriod
	case timeOfDay().MatchString(text):
		return start, start, nil
	case len(dateField().FindAllString(dateFiller().ReplaceAllString(text, " "), -1)) == 2:
		return start, start.AddDate(0, 1, 0), nil
	}
	return start, start.AddDate(0, 0, 1), nil
}
