package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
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

// A summary describes a transfer that has succeeded.
type summary struct {
	link
	Bytes   int64   `json:"bytes"`
	Seconds float64 `json:"seconds"`
	Rate    float64 `json:"bytes_per_second"`
}

func summarize(conn *wiresocket.Conn, bytes int64, took time.Duration) summary {
	seconds := max(took, time.Microsecond).Seconds()
	return summary{linkOf(conn), bytes, seconds, float64(bytes) / seconds}
}

func (s summary) String() string {
	unit := "bytes"
	if s.Bytes == 1 {
		unit = "byte"
	}
	return fmt.Sprintf("%d %s in %.2f s, %s/s (%s)", s.Bytes, unit, s.Seconds, formatBytes(s.Rate), s.link)
}

// showProgress keeps a line up to date while w is a terminal, until stop wipes it.
func showProgress(w io.Writer, bytes *atomic.Int64) (stop func()) {
	if !isTerminal(w) {
		return func() {}
	}
	const every, width = 500 * time.Millisecond, 30
	var wg sync.WaitGroup
	stopped := make(chan struct{})
	wg.Go(func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		for last := int64(0); ; {
			select {
			case <-ticker.C:
				if now := bytes.Load(); now > 0 {
					fmt.Fprintf(w, "\r%-*s", width, formatBytes(float64(now))+", "+formatBytes(float64(now-last)/every.Seconds())+"/s")
					last = now
				}
			case <-stopped:
				if last > 0 {
					fmt.Fprintf(w, "\r%*s\r", width, "")
				}
				return
			}
		}
	})
	return func() {
		close(stopped)
		wg.Wait()
	}
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
