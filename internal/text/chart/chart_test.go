package chart

import (
	"bytes"
	"encoding/xml"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

type picture struct {
	Title string   `xml:"title"`
	Texts []string `xml:"text"`
	Rects []struct {
		Width  string `xml:"width,attr"`
		Height string `xml:"height,attr"`
	} `xml:"rect"`
}

func draw(t *testing.T, c Bars) (p picture, barLengths []string) {
	t.Helper()
	var out bytes.Buffer
	require.NoError(t, c.WriteSVG(&out))
	require.NoError(t, xml.Unmarshal(out.Bytes(), &p))
	for _, rect := range p.Rects {
		if rect.Height == "14.0" {
			barLengths = append(barLengths, rect.Width)
		}
	}
	return p, barLengths
}

func TestBarLengths(t *testing.T) {
	for name, c := range map[string]struct {
		log    bool
		values []float64
		want   []string
	}{
		"linear":       {false, []float64{100, 25, 0}, []string{"480.0", "120.0", "0.0"}},
		"log":          {true, []float64{1000, 10, 0}, []string{"480.0", "160.0", "0.0"}},
		"missing":      {false, []float64{math.NaN(), 4, 1}, []string{"480.0", "120.0"}},
		"all zero":     {false, []float64{0, 0, 0}, []string{"0.0", "0.0", "0.0"}},
		"all zero log": {true, []float64{0, 0, 0}, []string{"0.0", "0.0", "0.0"}},
	} {
		_, lengths := draw(t, Bars{Log: c.log, Series: []string{"a", "b", "c"}, Groups: []Group{{"g", c.values}}})
		require.Equal(t, c.want, lengths, name)
	}
}

func TestTextStaysText(t *testing.T) {
	const text = `</text><script>"&'`
	p, _ := draw(t, Bars{
		Title: text, Axis: text, Series: []string{text, "\x00\xff"}, Groups: []Group{{text, []float64{1, 2}}},
		Format: func(float64) string { return text },
	})
	require.Equal(t, text, p.Title)
	require.Subset(t, []string{text, "\ufffd\ufffd"}, p.Texts)
}

func TestRefusesWhatItCannotDraw(t *testing.T) {
	for _, groups := range [][]Group{nil, {{"g", nil}}, {{"g", []float64{-1}}}, {{"g", []float64{math.Inf(1)}}}} {
		var out bytes.Buffer
		require.Error(t, Bars{Series: []string{"s"}, Groups: groups}.WriteSVG(&out))
		require.Zero(t, out.Len())
	}
}
