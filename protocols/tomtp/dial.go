package tomtp

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/internal/core"
)

// resolver looks up host names. It is nil, for the default, except in tests.
var resolver drive.Resolver

// Dial connects to address, which is "host:port". It returns when someone has
// answered, which does not prove who. Every address of a host name is tried, and the
// first to answer is kept. ctx bounds only the handshake.
func Dial(ctx context.Context, address string, cfg DialConfig) (*Conn, error) {
	state, err := initiate(ctx, address, cfg)
	if err != nil {
		discard(cfg.Socket)
		return nil, err
	}
	socket, err := drive.Socket(cfg.Socket, ":0")
	if err != nil {
		return nil, err
	}
	c := newConn(state, drive.NewWriter(socket), drive.NewClock(), cfg.Logger)
	c.pump.Lock()
	c.released = drive.Dispatch(c.socket, drive.Demux(dialRouter{c}))
	c.pump.Run()
	err = c.await(ctx, state.Established)
	if err != nil && state.Err() == nil {
		state.NoteSendResult(c.pump.Err())
		err = state.WithSendError(err)
	}
	c.pump.Unlock()
	if err != nil {
		c.Abort()
		return nil, err
	}
	return c, nil
}

func initiate(ctx context.Context, address string, cfg DialConfig) (*core.Conn, error) {
	settings, err := coreConfig(cfg.Buffer, cfg.RolloverAfter)
	if err != nil {
		return nil, err
	}
	if len(cfg.EarlyData) > 0 && cfg.ServerKey == (crypto.PublicKey{}) {
		return nil, errors.New("tomtp: EarlyData needs ServerKey")
	}
	addrs, err := drive.ResolveAll(ctx, resolver, address)
	if err != nil {
		return nil, err
	}
	state, err := core.Dial(0, settings, rand.Reader, cfg.Key, cfg.ServerKey, core.Route{Addr: addrs[0]}, cfg.EarlyData)
	if errors.Is(err, crypto.ErrLowOrder) {
		return nil, fmt.Errorf("tomtp: ServerKey: %w", err)
	}
	if err != nil {
		return nil, err
	}
	for _, addr := range addrs[1:] {
		state.AlsoDial(core.Route{Addr: addr})
	}
	return state, nil
}

// dialRouter is the [drive.Router] of a socket that one connection has to itself.
type dialRouter struct{ conn *Conn }

func (r dialRouter) Route(*batchio.Message, drive.Receiver) drive.Receiver {
	return (*connDriver)(r.conn)
}
func (r dialRouter) Closed() { r.conn.kill(ErrClosed) }
