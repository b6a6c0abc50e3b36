// Package chart draws grouped horizontal bar charts as self-contained SVG.
//
// Fill in a [Bars] and call [Bars.WriteSVG]. Every bar carries its value, all
// text is escaped, and the picture has its own white background, so it also
// reads on a dark page.
package chart

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Bars is a chart with one group of bars for each thing compared, and in each
// group one bar for each series.
type Bars struct {
	Title  string
	Axis   string   // what the values are, shown under the axis
	Series []string // shown as a legend where there are several
	Groups []Group
	Log    bool                 // a logarithmic axis, on which zero gets no bar
	Format func(float64) string // for values and ticks; three digits if nil
}

// Group is a label and one value for each series. NaN leaves a bar out.
type Group struct {
	Label  string
	Values []float64
}

// Lengths in pixels.
const (
	margin    = 16.0
	plotWidth = 480.0
	barHeight = 14.0
	barPitch  = 16.0
	groupGap  = 12.0
	charWidth = 7.2 // a generous mean for 12px sans-serif
)

// palette is Okabe and Ito's, which colour-blind readers can tell apart.
var palette = [...]string{"#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"}

// WriteSVG draws the chart. It writes nothing if the data cannot be drawn.
func (c Bars) WriteSVG(w io.Writer) error {
	if err := c.check(); err != nil {
		return fmt.Errorf("chart %q: %w", c.Title, err)
	}
	if c.Format == nil {
		c.Format = threeDigits
	}
	var body canvas
	left := margin + 8
	for _, group := range c.Groups {
		left = max(left, margin+8+textWidth(group.Label))
	}
	body.text(margin, 28, `font-size="15" font-weight="bold"`, c.Title)
	body.reach(margin + textWidth(c.Title)*1.25)
	top := c.drawLegend(&body, 44)
	bottom := top + float64(len(c.Groups))*c.groupHeight()
	axis := newAxis(c.Groups, c.Log)
	for _, tick := range axis.ticks {
		x := left + axis.share(tick)*plotWidth
		body.rect(x, top, 1, bottom-top, "#dddddd")
		body.text(x, bottom+16, `text-anchor="middle"`, c.Format(tick))
		body.reach(x + textWidth(c.Format(tick))/2)
	}
	caption := c.Axis
	if c.Log {
		caption = strings.TrimSpace(caption + " (log scale)")
	}
	body.text(left, bottom+36, `fill="#555555"`, caption)
	body.reach(left + textWidth(caption))
	c.drawGroups(&body, axis, left, top)

	_, err := fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%.0[1]f" height="%.0[2]f"`+
		` viewBox="0 0 %.0[1]f %.0[2]f"`+
		` role="img" font-family="sans-serif" font-size="12" fill="#222222">
<title>%[3]s</title>
<rect width="100%%" height="100%%" fill="#ffffff"/>
%[4]s</svg>
`, body.right+margin, bottom+36+margin, escape(c.Title), body.Bytes())
	return err
}

func (c Bars) check() error {
	if len(c.Groups) == 0 || len(c.Series) == 0 {
		return errors.New("it needs a group and a series")
	}
	for _, group := range c.Groups {
		if len(group.Values) != len(c.Series) {
			return fmt.Errorf("%q has %d values for %d series", group.Label, len(group.Values), len(c.Series))
		}
		for _, value := range group.Values {
			if value < 0 || value > 1e300 || (value > 0 && value < 1e-300) {
				return fmt.Errorf("%q has the value %v, which no bar can show", group.Label, value)
			}
		}
	}
	return nil
}

func (c Bars) groupHeight() float64 { return float64(len(c.Series))*barPitch + groupGap }

// drawLegend returns where the space below the legend starts.
func (c Bars) drawLegend(body *canvas, top float64) float64 {
	if len(c.Series) == 1 {
		return top
	}
	x := margin
	for i, name := range c.Series {
		body.rect(x, top, 12, 12, palette[i%len(palette)])
		body.text(x+17, top+10, "", name)
		x += 17 + textWidth(name) + margin
	}
	body.reach(x)
	return top + 24
}

func (c Bars) drawGroups(body *canvas, axis axis, left, top float64) {
	for g, group := range c.Groups {
		y := top + float64(g)*c.groupHeight()
		body.text(left-8, y+c.groupHeight()/2+4, `text-anchor="end"`, group.Label)
		for i, value := range group.Values {
			if math.IsNaN(value) {
				continue
			}
			barTop := y + groupGap/2 + float64(i)*barPitch + 1
			length := axis.share(value) * plotWidth
			body.rect(left, barTop, length, barHeight, palette[i%len(palette)])
			body.text(left+length+5, barTop+11, "", c.Format(value))
			body.reach(left + length + 5 + textWidth(c.Format(value)))
		}
	}
}

// canvas collects elements, and how far right they go.
type canvas struct {
	bytes.Buffer
	right float64
}

func (c *canvas) reach(x float64) { c.right = max(c.right, x) }

func (c *canvas) rect(x, y, width, height float64, colour string) {
	fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", x, y, width, height, colour)
}

func (c *canvas) text(x, y float64, attributes, text string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", x, y, attributes, escape(text))
}

func escape(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder cannot fail
	return b.String()
}

func textWidth(text string) float64 { return float64(utf8.RuneCountInString(text)) * charWidth }

func threeDigits(value float64) string {
	if value >= 100 && value < 1e9 {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strconv.FormatFloat(value, 'g', 3, 64)
}
