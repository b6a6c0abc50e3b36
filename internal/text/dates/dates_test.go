package dates

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestHeights(t *testing.T) {
	for text, want := range map[string]int32{
		"0": 0, " 2024 ": 2024, "800000": 800000, "800,000": 800000, "800.000": 800000,
		"800\u00a0000": 800000, "4_500_000": 4500000,
	} {
		height, date, err := ParseBirthday(text)
		require.NoError(t, err, text)
		require.Equal(t, want, height, text)
		require.True(t, date.IsZero(), text)
	}
}

func TestDates(t *testing.T) {
	for want, texts := range map[string][]string{
		"2024-01-03T00:00:00Z": {
			"2024-01-03", "2024/1/3", "2024.01.03", "3 Jan 2024", "03-JAN-2024", "3jan2024", "January 3, 2024",
			"Jan. 3rd 2024", "the 3rd of January 2024", "Wednesday, 3 January 2024", "2024年1月3日", "2024 Jan 3",
			"Jan 3, 2024 12:00 AM",
		},
		"2024-12-25T00:00:00Z": {"25/12/2024", "12/25/2024", "25.12.2024"},
		"2024-05-05T00:00:00Z": {"5/5/2024"},
		"2024-09-01T00:00:00Z": {"Sept 2024", "2024-09", "9/2024"},
		"2024-08-01T00:00:00Z": {"August 1st, 2024"},
		"2024-01-03T15:04:00Z": {
			"2024-01-03T15:04:00Z", "2024-01-03T15:04:00.123Z", "2024-01-03 15:04", "2024-01-03T20:34:00+05:30",
			"2024-01-03T11:34:00-03:30", "Wed, 03 Jan 2024 15:04:00 GMT", "January 3, 2024 at 3:04 PM",
			"2024-01-04 01:04:00 +1000", "2024-01-03 15:04:00 +0000 UTC",
		},
	} {
		for _, text := range texts {
			height, date, err := ParseBirthday(text)
			require.NoError(t, err, text)
			require.Zero(t, height, text)
			require.Equal(t, want, date.Format(time.RFC3339), text)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"03/01/2024":           "2024-01-03 for 3 January, or 2024-03-01 for 1 March",
		"20240103":             "write 2024-01-03",
		"03012024":             "not a likely block height",
		"1704240000":           "Unix time, write 2024-01-03T00:00:00Z",
		"1704240000000":        "Unix time, write 2024-01-03T00:00:00Z",
		"99999999":             "not a likely block height",
		"25/12/24":             "four digits",
		"3 Jan":                "four digits",
		"2023-02-29":           "not a day",
		"13/13/2024":           "not a day",
		"2024-25-12":           "not a day",
		"2024-01-03 25:00":     "time of day",
		"2024-01-03 10:00 PST": "block height such as",
		"2999-01-01":           "future",
		"-5":                   "block height such as",
		"-2024":                "block height such as",
		"":                     "block height such as",
		"yesterday":            "block height such as",
	} {
		_, _, err := ParseBirthday(text)
		require.ErrorContains(t, err, want, text)
	}
}

func FuzzParseBirthday(f *testing.F) {
	f.Add("3 Jan 2024 10:00+01:00")
	f.Add("1/2/2024")
	f.Fuzz(func(t *testing.T, text string) {
		height, date, err := ParseBirthday(text)
		if err != nil || date.IsZero() || date.Year() < 1970 {
			require.GreaterOrEqual(t, height, int32(0))
			return
		}
		_, again, err := ParseBirthday(date.Format(time.RFC3339))
		require.NoError(t, err)
		require.Equal(t, date, again)
	})
}
