// Package chart draws bar charts as SVG. A chart has a background of its own, and
// follows the reader's light or dark scheme.
package chart

import (
	"bytes"
	"fmt"
	"html"
	"slices"
	"strconv"
)

// A Chart is a grid of panels, two abreast.
type Chart struct {
	Title, Note string
	Panels      []Panel
}

// A Panel is a set of bars on one scale, which starts at zero.
type Panel struct {
	Title, Unit string
	Bars        []Bar
}

// A Bar is one figure.
type Bar struct {
	Label string
	Value float64
	Ours  bool
	Best  bool // its label and figure are bold
}

const (
	margin, panelWidth   = 24, 420
	labelWidth, barWidth = 150, 210
	heading, lineHeight  = 48, 24

	// Light colours are attributes, so that a renderer without CSS has them too.
	dark = `@media (prefers-color-scheme:dark){.card{fill:#0d1117;stroke:#30363d}.ink{fill:#e6edf3}.soft{fill:#9198a1}.ours{fill:#4493f8}.rival{fill:#656c76}}`
)

var light = map[string]string{"ink": "#1f2328", "soft": "#59636e", "ours": "#0969da", "rival": "#afb8c1"}

// Add appends p, unless it is empty.
func (c *Chart) Add(p Panel) {
	if len(p.Bars) > 0 {
		c.Panels = append(c.Panels, p)
	}
}

// SVG returns the chart as a document.
func (c *Chart) SVG() []byte {
	var body canvas
	body.text(margin, 38, 18, "ink", `font-weight="bold"`, c.Title)
	y := 60
	for pair := range slices.Chunk(c.Panels, 2) {
		bars := 0
		for i, p := range pair {
			body.panel(margin+i*panelWidth, y, p)
			bars = max(bars, len(p.Bars))
		}
		y += heading + bars*lineHeight + 16
	}
	body.text(margin, y+4, 11, "soft", "", c.Note)
	width, height := 2*(margin+panelWidth), y+margin
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="Helvetica, Arial, sans-serif">
<title>%[3]s</title>
<style>%[4]s</style>
<rect class="card" x="1" y="1" width="%[5]d" height="%[6]d" rx="8" fill="#ffffff" stroke="#d1d9e0"/>
%[7]s</svg>
`, width, height, html.EscapeString(c.Title), dark, width-2, height-2, body.Bytes())
}

type canvas struct{ bytes.Buffer }

func (c *canvas) text(x, y, size int, class, attributes, s string) {
	fmt.Fprintf(c, "<text x=\"%d\" y=\"%d\" font-size=\"%d\" class=%q fill=%q %s>%s</text>\n",
		x, y, size, class, light[class], attributes, html.EscapeString(s))
}

func (c *canvas) panel(x, y int, p Panel) {
	c.text(x, y+16, 14, "ink", `font-weight="bold"`, p.Title)
	c.text(x, y+34, 12, "soft", "", p.Unit)
	top := 0.0
	for _, b := range p.Bars {
		top = max(top, b.Value)
	}
	for i, b := range p.Bars {
		class, length, line := "rival", 1, y+heading+i*lineHeight
		if b.Ours {
			class = "ours"
		}
		if b.Value > 0 {
			length = max(1, int(b.Value/top*barWidth))
		}
		weight := ""
		if b.Best {
			weight = `font-weight="bold"`
		}
		c.text(x, line+13, 12, "ink", weight, b.Label)
		fmt.Fprintf(c, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"17\" class=%q fill=%q/>\n", x+labelWidth, line, length, class, light[class])
		c.text(x+labelWidth+length+6, line+13, 12, "ink", weight, Number(b.Value))
	}
}

// Number writes a figure with the digits that matter.
func Number(v float64) string {
	switch {
	case v < 10:
		return strconv.FormatFloat(v, 'f', 2, 64)
	case v < 100:
		return strconv.FormatFloat(v, 'f', 1, 64)
	}
	s := strconv.FormatFloat(v, 'f', 0, 64)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}
