package chart

import (
	"encoding/xml"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSVGIsWellFormedAndToScale(t *testing.T) {
	c := Chart{Title: "a < b & c"}
	c.Add(Panel{Title: "empty"})
	c.Add(Panel{Title: "<p>", Bars: []Bar{{Label: "x & y", Value: 10, Ours: true, Best: true}, {Label: "half", Value: 5}, {Label: "none"}}})
	var doc struct {
		Title string `xml:"title"`
		Rects []struct {
			Width int `xml:"width,attr"`
		} `xml:"rect"`
	}
	require.NoError(t, xml.Unmarshal(c.SVG(), &doc))
	assert.Equal(t, c.Title, doc.Title)
	assert.Len(t, c.Panels, 1)
	require.Len(t, doc.Rects, 4)
	assert.Equal(t, []int{barWidth, barWidth / 2, 1}, []int{doc.Rects[1].Width, doc.Rects[2].Width, doc.Rects[3].Width})
}

func ExampleNumber() {
	fmt.Println(Number(1.074), Number(11.26), Number(1234567))
	// Output: 1.07 11.3 1,234,567
}
