package main

import (
	"fmt"
	"sync"
	"time"

	"github.com/spf13/cobra"
)

// A tunnelLog writes lines to a command's standard error, from any goroutine.
type tunnelLog struct {
	cmd *cobra.Command

	mu       sync.Mutex
	last     string
	lastTime time.Time
}

func (l *tunnelLog) printf(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.write(fmt.Sprintf(format, args...))
}

// failure prints err, unless the same line was printed within the last second.
func (l *tunnelLog) failure(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if line := describe(err); line != l.last || time.Since(l.lastTime) >= time.Second {
		l.write(line)
	}
}

func (l *tunnelLog) write(line string) {
	l.last = line
	l.lastTime = time.Now()
	fmt.Fprintf(l.cmd.ErrOrStderr(), "%s: %s\n", l.cmd.CommandPath(), printable(line))
}
