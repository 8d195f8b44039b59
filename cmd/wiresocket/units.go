package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// A rate is a flag in bytes a second.
type rate int64

func (r *rate) String() string { return strconv.FormatInt(int64(*r), 10) }
func (r *rate) Type() string   { return "rate" }

func (r *rate) Set(text string) error {
	text = strings.TrimSuffix(strings.TrimSpace(text), "/s")
	if unit, ok := strings.CutSuffix(text, "Bps"); ok {
		text = unit + "B"
	} else if unit, ok := strings.CutSuffix(text, "bps"); ok {
		text = unit + "bit"
	}
	return (*size)(r).Set(text)
}

// A size is a flag in bytes.
type size int64

func (s *size) String() string { return strconv.FormatInt(int64(*s), 10) }
func (s *size) Type() string   { return "size" }

var prefixes = map[string]float64{
	"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
}

func (s *size) Set(text string) error {
	number := strings.TrimRightFunc(text, unicode.IsLetter)
	unit := text[len(number):]
	prefix, bits := strings.CutSuffix(strings.ToLower(unit), "bit")
	if !bits {
		prefix = strings.TrimSuffix(prefix, "b")
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	scale, known := prefixes[prefix]
	if bits {
		scale /= 8
	}
	switch total := n * scale; {
	case err != nil || !known || n < 0 || math.IsNaN(n):
		return errors.New("want a number and a unit, such as 500kB, 10MiB or 80Mbit")
	case strings.HasSuffix(unit, "b"):
		return errors.New("b may mean bits or bytes: write bit or B")
	case total > 0 && total < 1:
		return errors.New("it is less than a byte")
	case total > 1<<62:
		return errors.New("it is too large")
	default:
		*s = size(math.Round(total))
		return nil
	}
}

// formatBytes uses decimal units, as rates on a network do.
func formatBytes(n float64) string {
	if n < 1000 {
		return fmt.Sprintf("%.0f B", n)
	}
	const units = "kMGTPE"
	i := 0
	for n /= 1000; n >= 999.95 && i < len(units)-1; i++ {
		n /= 1000
	}
	return fmt.Sprintf("%.1f %cB", n, units[i])
}
