package core

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// A rekeyRequester lets a server ask for a handshake, which only a client can begin.
type rekeyRequester struct {
	untracked
	conn  *Conn
	dueAt time.Duration // of the keys that askAt is for
	askAt time.Duration
}

func newRekeyRequester(c *Conn) feature { return &rekeyRequester{conn: c, dueAt: Never, askAt: Never} }

func (r *rekeyRequester) Next(now time.Duration) (reliability.Class, time.Duration) {
	if dueAt := r.conn.link.keys.State().DueAt; dueAt != r.dueAt && r.conn.member != nil {
		r.dueAt = dueAt
		r.askAt = after(dueAt, r.conn.pto()) // unless the client gets there by itself
	}
	if now >= r.askAt {
		return reliability.ClassControl, Never
	}
	return reliability.ClassNone, r.askAt
}

func (r *rekeyRequester) Fill(now time.Duration, b *reliability.Builder) {
	if now >= r.askAt && addItem(b, &wire.Item{Kind: wire.ItemRekey}, true) {
		backoff := min(now-r.dueAt, time.Second)
		r.askAt = now + 2*r.conn.pto() + backoff
	}
}

func (r *rekeyRequester) receive(now time.Duration, a *arrival, _ *wire.Item) error {
	if keys := &r.conn.link.keys; r.conn.client != nil && a.session == keys.Current() {
		keys.Use(now, true)
	}
	return nil
}
