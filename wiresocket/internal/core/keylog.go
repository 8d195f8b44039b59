package core

import (
	"io"
	"sync"

	"github.com/wiresocket-go/stack/transport"
)

// keyLogMu serializes the writes to all key logs, since any number of configs may share a writer.
var keyLogMu sync.Mutex

// logKeys writes a session's line. An error is ignored: a debugging aid must not end a connection.
func logKeys(w io.Writer, session *transport.Config) {
	line := session.AppendKeyLog(nil)
	keyLogMu.Lock()
	defer keyLogMu.Unlock()
	_, _ = w.Write(line)
}
