package live

import "github.com/wiresocket-go/stack/transport"

// sessionFor makes every session of a run, so that the key log misses none.
func (r *harness) sessionFor(cfg transport.Config) *transport.Session {
	if r.cfg.KeyLog != nil {
		_, _ = r.cfg.KeyLog.Write(cfg.AppendKeyLog(nil)) // a debugging aid must not change a verdict
	}
	return transport.NewSession(cfg)
}
