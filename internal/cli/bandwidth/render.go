package bandwidth

import (
	"fmt"
	"io"
	"strconv"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/chart"
	"github.com/spvnode/spvnode/internal/text/units"
)

// Table returns a header and a row for each run.
func (r Report) Table() [][]string {
	rows := [][]string{{"MODE", "RECEIVED", "SENT", "TIME", "FALSE POSITIVES", "EXPECTED", "FOLLOW-ONS", "SAVING", "TXS"}}
	for _, run := range r.Runs {
		const notMeasured = "-"
		seen := notMeasured
		expected := notMeasured
		followOns := notMeasured
		saving := notMeasured
		if run.Mode != spvnode.Full {
			seen = units.Count(run.FalsePositives)
		}
		if run.Expected != nil {
			expected = fmt.Sprintf("%.2f", *run.Expected)
		}
		if run.Mode == spvnode.Bloom {
			followOns = units.Count(run.FollowOns)
		}
		if run.Saving != nil && run.Mode != spvnode.Full {
			saving = units.Approx(*run.Saving) + "x"
		}
		rows = append(rows, []string{
			run.Name(), units.Bytes(run.BytesReceived), units.Bytes(run.BytesSent), fmt.Sprintf("%.2f s", run.Seconds),
			seen, expected, followOns, saving, units.Count(run.Transactions),
		})
	}
	return rows
}

// WriteSVG draws the bytes of each run.
func (r Report) WriteSVG(w io.Writer) error {
	bars := chart.Bars{
		Title: fmt.Sprintf("Bytes to find %s in a chain of %s",
			units.Plural(r.Runs[0].Transactions, "transaction"), units.Plural(r.Runs[0].Height, "block")),
		Axis:   "bytes at the socket (logarithmic)",
		Series: []string{"received", "sent"},
		Log:    true,
		Format: func(bytes float64) string { return units.Bytes(int64(bytes)) },
	}
	for _, run := range r.Runs {
		values := []float64{float64(run.BytesReceived), float64(run.BytesSent)}
		bars.Groups = append(bars.Groups, chart.Group{Label: run.Name(), Values: values})
	}
	return bars.WriteSVG(w)
}

func formatRate(rate float64) string { return strconv.FormatFloat(rate, 'f', -1, 64) }
