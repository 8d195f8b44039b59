package mailbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/wiresocket-go/stack/batchio/drive"
)

const (
	readLimit    = 1 << 20
	pingInterval = 30 * time.Second // also the timeout of each step
	closeTimeout = 2 * time.Second
	firstRetry   = 50 * time.Millisecond
	lastRetry    = 10 * time.Second
)

// ErrRefused wraps the errors of [Core].
var ErrRefused = errors.New("refused by the mailbox server")

var errSilent = errors.New("it does not answer pings")

// Client drives a [Core]. Set the exported fields, then call [Client.Run].
type Client struct {
	URL  string
	HTTP *http.Client
	Log  *slog.Logger
	Core Core
	// Claimed is called once, and Deliver only after it, both by Run's goroutine.
	Claimed func(nameplate string)
	Deliver func(PeerMessage)

	mu      sync.Mutex // guards Core
	due     drive.Signal
	claimed bool
}

// Add sends a message to the peer. It does not block.
func (c *Client) Add(phase string, body []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.due.Wake()
	if err := c.Core.Add(phase, body); err != nil {
		return fmt.Errorf("%w: %w", ErrRefused, err)
	}
	return nil
}

// Pruned reports whether the server dropped the nameplate before the peer's first message.
func (c *Client) Pruned() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Core.pruned
}

// Run works until the server refuses, or until ctx ends, when it closes the
// mailbox with mood(). It reconnects by itself once the nameplate is claimed.
func (c *Client) Run(ctx context.Context, mood func() string) error {
	for wait := firstRetry; ; wait = min(2*wait, lastRetry) {
		start := time.Now()
		err := c.connect(ctx, mood)
		if ctx.Err() != nil || !c.claimed || errors.Is(err, ErrRefused) {
			return err
		}
		c.Log.Info("lost the mailbox server", "error", err)
		if time.Since(start) > lastRetry {
			wait = firstRetry
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Client) dial(ctx context.Context) (*websocket.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, pingInterval)
	defer cancel()
	ws, _, err := websocket.Dial(ctx, c.URL, &websocket.DialOptions{HTTPClient: c.HTTP}) //nolint:bodyclose // the library does
	if err != nil {
		return nil, fmt.Errorf("mailbox server: %w", err)
	}
	ws.SetReadLimit(readLimit)
	return ws, nil
}

func (c *Client) connect(ctx context.Context, mood func() string) error {
	ws, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = ws.CloseNow() }()
	c.mu.Lock()
	c.Core.Connected()
	c.mu.Unlock()

	// The connection outlives ctx for as long as it takes to close the mailbox.
	live, hangUp := context.WithCancelCause(context.WithoutCancel(ctx))
	var group sync.WaitGroup
	defer group.Wait()
	defer hangUp(nil)
	group.Go(func() { hangUp(c.write(live, ws)) })
	group.Go(func() { hangUp(ping(live, ws)) })
	group.Go(func() {
		defer hangUp(nil)
		select {
		case <-ctx.Done():
			c.closeMailbox(live, mood())
		case <-live.Done():
		}
	})
	searching, found := context.WithCancel(live)
	defer found()
	return c.read(live, ws, found, func(former string) {
		group.Go(func() {
			err := c.watchFormer(searching, former)
			if searching.Err() == nil {
				hangUp(err)
			}
		})
	})
}

func (c *Client) closeMailbox(live context.Context, mood string) {
	c.mu.Lock()
	confirms := c.Core.Close(mood)
	c.due.Wake()
	c.mu.Unlock()
	if confirms {
		select {
		case <-time.After(closeTimeout):
		case <-live.Done():
		}
	}
}

// read calls watch for each former mailbox once the present one is open, and found
// when the peer is heard.
func (c *Client) read(ctx context.Context, ws *websocket.Conn, found func(), watch func(former string)) error {
	for {
		_, text, err := ws.Read(ctx)
		if err != nil {
			return fmt.Errorf("mailbox server: %w", cmp.Or(context.Cause(ctx), err))
		}
		c.mu.Lock()
		wasOpen := c.Core.opened
		peerMessage, err := c.Core.Receive(text)
		nameplate, opened, closed := c.Core.Nameplate, c.Core.opened, c.Core.closed
		if opened && !wasOpen {
			for _, former := range c.Core.former {
				watch(former)
			}
		}
		c.due.Wake()
		c.mu.Unlock()
		switch {
		case err != nil:
			return fmt.Errorf("%w: %w", ErrRefused, err)
		case closed:
			return fmt.Errorf("%w: the mailbox is closed", ErrRefused)
		case opened && !c.claimed:
			c.claimed = true
			c.Claimed(nameplate)
		case peerMessage != nil:
			found()
			c.Deliver(*peerMessage)
		}
	}
}

func (c *Client) write(ctx context.Context, ws *websocket.Conn) error {
	for ctx.Err() == nil {
		c.mu.Lock()
		out := c.Core.Pull()
		if len(out) == 0 {
			_ = c.due.Wait(ctx, &c.mu) // the loop checks ctx
		}
		c.mu.Unlock()
		for _, m := range out {
			if err := wsjson.Write(ctx, ws, m); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// ping returns when the server has gone silent, which no read would reveal.
func ping(ctx context.Context, ws *websocket.Conn) error {
	for {
		select {
		case <-time.After(pingInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
		pingCtx, cancel := context.WithTimeout(ctx, pingInterval)
		err := ws.Ping(pingCtx)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			return errSilent
		}
		if err != nil {
			return err
		}
	}
}
