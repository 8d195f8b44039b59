package main

import (
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/spf13/cobra"
)

func (o *options) addKeyLogFlag(cmd *cobra.Command) {
	cmd.Flags().Var(&o.keyLogFile, "keylog", "append session keys to `FILE`, for decode; whoever reads it can read and forge the traffic")
}

// openKeyLog opens a key log, which stays open until the process ends.
func openKeyLog(cmd *cobra.Command, path string, log *commandLog) (io.Writer, error) {
	if path == "-" {
		return nil, usagef("it needs a file, and not -")
	}
	// A handshake waits for its line to be written, so a pipe that nobody reads would stall the socket.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fileError("open", path, err)
	}
	if info, err := f.Stat(); err == nil {
		warnIfExposed(cmd, path, info)
	}
	return &keyLog{file: f, log: log}, nil
}

// A keyLog warns of the first write that fails, since the library ignores such errors.
type keyLog struct {
	file   *os.File
	log    *commandLog
	warned sync.Once
}

func (l *keyLog) Write(line []byte) (int, error) {
	n, err := l.file.Write(line)
	if err != nil {
		l.warned.Do(func() {
			l.log.printf("warning: --keylog: %s", describe(fileError("write", l.file.Name(), err)))
		})
	}
	return n, err
}
