package main

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

func printLine(w io.Writer, line string) error {
	_, err := fmt.Fprintln(w, line)
	return fileError("write", "the output", err)
}

// report prints text or, with --json, the value that it describes.
func (o *options) report(w io.Writer, value any, text string) error {
	if !o.json {
		return printLine(w, text)
	}
	return fileError("write", "the output", json.NewEncoder(w).Encode(value))
}

// A checkedWriter keeps the first error of its writes, because cobra ignores errors when it
// prints help.
type checkedWriter struct {
	io.Writer
	err error
}

func (w *checkedWriter) Write(p []byte) (int, error) {
	if w.err != nil {
		return len(p), nil
	}
	_, w.err = w.Writer.Write(p)
	return len(p), nil // otherwise cobra would print it, or take it for bad usage
}

// A link says what two ends have agreed on.
type link struct {
	Profile wiresocket.Profile `json:"profile"`
	Cipher  string             `json:"cipher"`
}

func linkOf(conn *wiresocket.Conn) link {
	stats := conn.Stats()
	return link{stats.Profile, stats.Cipher}
}

func (l link) String() string { return fmt.Sprintf("profile %s, %s", l.Profile, l.Cipher) }

// A pathStats describes the path in the direction in which this end sends.
type pathStats struct {
	PacketSize int     `json:"packet_size"`
	PacingRate int64   `json:"pacing_bytes_per_second"`
	RecentLoss float64 `json:"recent_loss"`
}

func pathStatsOf(conn *wiresocket.Conn) pathStats {
	stats := conn.Stats()
	return pathStats{stats.PacketSize, stats.PacingRate, stats.RecentLoss}
}

func (p pathStats) String() string {
	return fmt.Sprintf("packets of %d bytes, paced at %s/s, %.1f%% recent loss", p.PacketSize, formatBytes(float64(p.PacingRate)), 100*p.RecentLoss)
}

// A summary describes a transfer that has succeeded.
type summary struct {
	link
	pathStats
	Bytes   int64   `json:"bytes"`
	Seconds float64 `json:"seconds"`
	Rate    float64 `json:"bytes_per_second"`
}

func summarize(conn *wiresocket.Conn, bytes int64, took time.Duration) summary {
	seconds := max(took, time.Microsecond).Seconds()
	return summary{linkOf(conn), pathStatsOf(conn), bytes, seconds, float64(bytes) / seconds}
}

func (s summary) String() string {
	return fmt.Sprintf("%s in %.2f s, %s/s (%s)", plural(s.Bytes, "byte"), s.Seconds, formatBytes(s.Rate), s.link)
}

func plural(n int64, unit string) string {
	if n != 1 {
		unit += "s"
	}
	return fmt.Sprintf("%d %s", n, unit)
}
