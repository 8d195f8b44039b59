package mailbox

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/coder/websocket/wsjson"
)

var errPeerInFormer = errors.New("the peer waits in a mailbox that we had before")

// watchFormer listens to a mailbox that our nameplate led to before the server
// pruned it. A peer that had heard us by then has released the nameplate, and comes
// back only there. This takes a connection of its own, as each may open one mailbox.
func (c *Client) watchFormer(ctx context.Context, mailbox string) error {
	ws, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = ws.CloseNow() }()
	ctx, cancel := context.WithCancelCause(ctx)
	var group sync.WaitGroup
	defer group.Wait()
	defer cancel(nil)
	group.Go(func() { cancel(ping(ctx, ws)) })

	for _, m := range []Message{{Type: "bind", AppID: c.Core.AppID, Side: c.Core.Side}, {Type: "open", Mailbox: mailbox}} {
		if err := wsjson.Write(ctx, ws, m); err != nil {
			return fmt.Errorf("mailbox server: %w", err)
		}
	}
	for {
		_, text, err := ws.Read(ctx)
		if err != nil {
			return fmt.Errorf("mailbox server: %w", err)
		}
		var m Message
		if json.Unmarshal(text, &m) != nil || m.Type != "message" || m.Side == c.Core.Side {
			continue
		}
		c.mu.Lock()
		returned := c.Core.ReturnTo(mailbox)
		c.mu.Unlock()
		if returned {
			return errPeerInFormer
		}
	}
}
