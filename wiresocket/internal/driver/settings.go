package driver

import (
	"time"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Settings are a config that has been checked, with its defaults filled in. Each value
// serves one Dial or one Listen.
type Settings struct {
	core.Settings
	CloseTimeout time.Duration
	Log          *Logger

	server *core.Server // of a Listener; kept here, it costs a connection nothing
	ended  func(*Conn)  // see ListenConfig.Ended
}
