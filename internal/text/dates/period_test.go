package dates

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestPeriodEndsAfterItsLastMoment(t *testing.T) {
	for text, want := range map[string]string{
		"2026":                      "2026-01-01 00:00:00 to 2027-01-01 00:00:00",
		"2026-02":                   "2026-02-01 00:00:00 to 2026-03-01 00:00:00",
		"Feb 2026":                  "2026-02-01 00:00:00 to 2026-03-01 00:00:00",
		"2026-01-31":                "2026-01-31 00:00:00 to 2026-02-01 00:00:00",
		"1st Feb 2026":              "2026-02-01 00:00:00 to 2026-02-02 00:00:00",
		"2026-01-31T18:00:00+01:00": "2026-01-31 17:00:00 to 2026-01-31 17:00:00",
	} {
		start, end, err := ParsePeriod(text)
		require.NoError(t, err, text)
		require.Equal(t, want, start.Format(time.DateTime)+" to "+end.Format(time.DateTime), text)
	}
	for _, text := range []string{"", "800000", "2026-02-30", "01/02/2026", "soon"} {
		_, _, err := ParsePeriod(text)
		require.ErrorIs(t, err, errNoPeriod, text)
	}
}

func TestTodayBeginsNoLaterThanTheUsersDay(t *testing.T) {
	noonUTC := time.Date(2026, time.March, 10, 12, 0, 0, 0, time.UTC)
	for hoursEast, want := range map[int]string{
		0: "2026-03-10 00:00:00", 9: "2026-03-09 15:00:00", -8: "2026-03-10 00:00:00",
	} {
		now := noonUTC.In(time.FixedZone("", hoursEast*3600))
		require.Equal(t, want, startOfToday(now).Format(time.DateTime))
	}
}
