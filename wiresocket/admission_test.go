package wiresocket_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// admitByHello admits a hello that begins with "yes", as its value. It refuses "no" with a reason,
// never answers "stuck" in time, and fails on anything else.
func admitByHello(ctx context.Context, r wiresocket.Request) (any, error) {
	switch {
	case bytes.HasPrefix(r.Hello, []byte("yes")):
		return r, nil
	case string(r.Hello) == "no":
		return nil, fmt.Errorf("wrapped: %w", &wiresocket.RefusedError{Code: 7, Text: "banned"})
	case string(r.Hello) == "stuck":
		<-ctx.Done()
		return nil, ctx.Err()
	default:
		return nil, errors.New("the database's password is wrong")
	}
}

func (p *pair) dialWith(cfg wiresocket.DialConfig) (*wiresocket.Conn, error) {
	return p.clientEnd.Dial(p.ctx, p.listener.URL(), cfg)
}

func hello(text string) wiresocket.DialConfig { return wiresocket.DialConfig{Hello: []byte(text)} }

func (p *pair) expectNoConnection() {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
	defer cancel()
	_, err := p.listener.Accept(ctx)
	require.ErrorIs(p.t, err, context.DeadlineExceeded)
}

func TestAHelloOfAnySizeReachesAdmitOnce(t *testing.T) {
	for _, c := range []struct{ size, packet int }{{3, 0}, {500, 200}, {wiresocket.MaxHelloSize, 0}, {wiresocket.MaxHelloSize, 200}} {
		var calls atomic.Int32
		key, want := newKey(t), append([]byte("yes"), numbered(make([]byte, c.size-3), 1)...)
		setup{
			link:   simnet.Link{Delay: 10 * time.Millisecond, Jitter: 5 * time.Millisecond, Loss: 0.2, Duplicate: 0.2},
			client: wiresocket.DialConfig{Key: key, Hello: want, MaxPacketSize: c.packet, Persistent: true, RekeyAfterTime: time.Second},
			server: wiresocket.ServerConfig{Admit: func(ctx context.Context, r wiresocket.Request) (any, error) {
				calls.Add(1)
				time.Sleep(5 * time.Second)
				return admitByHello(ctx, r)
			}},
		}.run(t, func(t *testing.T, p *pair) {
			request := p.server.Value().(wiresocket.Request)
			assert.Equal(t, wiresocket.Request{Key: key.Public(), ServerKey: p.listener.PublicKey(), Addr: p.clientEnd.LocalAddr(), Hello: want}, request)
			assert.Nil(t, p.client.Value())
			assert.True(t, p.client.Features().Has(wiresocket.FeatureAdmission))
			for range 2 {
				p.transfer(10, 1000)
				p.path.SetOutage(true)
				time.Sleep(5 * time.Minute)
				p.path.SetOutage(false)
			}
			go echoStreams(p.server)
			require.NoError(t, callEcho(p.ctx, p.client, 100))
			assert.Positive(t, p.client.Stats().Rekeys)
			assert.EqualValues(t, 1, calls.Load())
		})
	}
}

func TestOnlyAServerWithAdmitMakesDialWait(t *testing.T) {
	const rtt = 100 * time.Millisecond
	for trips, cfg := range map[time.Duration]wiresocket.ServerConfig{1: {}, 2: {Admit: admitByHello}} {
		synctest.Test(t, func(t *testing.T) {
			p := setup{link: simnet.Link{Delay: rtt / 2}, server: cfg}.listen(t)
			assert.Equal(t, trips*rtt, elapsed(func() {
				_, err := p.dialWith(hello("yes"))
				require.NoError(t, err)
			}))
		})
	}
}

func TestDialReturnsTheRefusalAndNoOtherError(t *testing.T) {
	serving(t, wiresocket.ServerConfig{Admit: admitByHello}, func(t *testing.T, p *pair) {
		for text, want := range map[string]*wiresocket.RefusedError{"no": {Code: 7, Text: "banned"}, "": {}, "other": {}} {
			for _, persistent := range []bool{false, true} {
				_, err := p.dialWith(wiresocket.DialConfig{Hello: []byte(text), Persistent: persistent})
				refused, _ := errors.AsType[*wiresocket.RefusedError](err)
				assert.Equal(t, want, refused, "%v", err)
			}
		}
		p.expectNoConnection()
		assert.EqualValues(t, 6, p.listener.Stats().Refused.NotAdmitted)
		assert.Zero(t, p.listener.Stats().Admitting)
	})
}

func TestAV1ClientReachesAdmitWithAnEmptyHello(t *testing.T) {
	var allow atomic.Bool
	cfg := wiresocket.ServerConfig{Admit: func(_ context.Context, r wiresocket.Request) (any, error) {
		assert.Empty(t, r.Hello)
		if allow.Load() {
			return "guest", nil
		}
		return nil, &wiresocket.RefusedError{}
	}}
	serving(t, cfg, func(t *testing.T, p *pair) {
		c, err := p.dialWith(wiresocket.DialConfig{V1Only: true})
		require.NoError(t, err)
		_ = c.Channel(1).TrySend(numberedEvent(8, 0))
		<-c.Done()
		require.ErrorIs(t, c.Err(), wiresocket.ErrClosedByPeer)
		p.expectNoConnection()

		allow.Store(true)
		p.dialAndAccept(wiresocket.DialConfig{V1Only: true})
		assert.Equal(t, "guest", p.server.Value())
		p.transfer(10, 100)
	})
}

func TestDataAheadOfTheAnswerIsNeitherKeptNorAcknowledged(t *testing.T) {
	for _, decision := range []error{nil, &wiresocket.RefusedError{Code: 3}} {
		cfg := wiresocket.ServerConfig{Admit: func(context.Context, wiresocket.Request) (any, error) {
			time.Sleep(10 * time.Second)
			return nil, decision
		}}
		serving(t, cfg, func(t *testing.T, p *pair) {
			// It sends no features, as release one does not.
			s := p.stranger().handshake(newKey(t), true)
			piece := wire.Item{Kind: wire.ItemPiece, Data: wire.AppendEvent(nil, wire.Event{Payload: []byte("early")})}
			s.sendItems(attachItem(wire.Attach{Generation: 1}), piece, wire.Item{Kind: wire.ItemEvents, Data: piece.Data})
			answers := s.packets(5 * time.Second)
			require.NotEmpty(t, answers)
			for _, packet := range answers {
				assert.Equal(t, wire.TypeKeepalive, packet.Type)
			}
			time.Sleep(5 * time.Second)
			if decision != nil {
				assert.Contains(t, s.closeCauses(), wire.CauseRefused)
				s.sendItems(attachItem(wire.Attach{Generation: 2}), piece)
				p.expectNoConnection()
				return
			}
			server := p.acceptOne()
			_, err := server.TryRecv(nil)
			require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
			s.sendItems(piece)
			e, err := server.Recv(p.ctx)
			require.NoError(t, err)
			assert.Equal(t, "early", string(e.Payload))
		})
	}
}

func TestAStuckAdmitHoldsUpNobodyAndIsBounded(t *testing.T) {
	serving(t, wiresocket.ServerConfig{Admit: admitByHello, AdmitTimeout: 5 * time.Second, MaxUnconfirmed: 4, MaxConns: 2}, func(t *testing.T, p *pair) {
		results := make(chan error, 10)
		for range 10 {
			go func() {
				_, err := p.dialWith(hello("stuck"))
				results <- err
			}()
			time.Sleep(100 * time.Millisecond)
			assert.LessOrEqual(t, p.listener.Stats().Admitting, 4)
		}
		assert.Less(t, elapsed(func() { p.dialAndAccept(hello("yes")) }), 100*time.Millisecond)
		assert.Less(t, elapsed(func() {
			for range 10 {
				require.ErrorIs(t, <-results, wiresocket.ErrOverloaded)
			}
		}), 5*time.Second)
		assert.Zero(t, p.listener.Stats().Admitting)
	})
}

func TestWithTheDefaultsAClientHearsOfAStuckAdmit(t *testing.T) {
	serving(t, wiresocket.ServerConfig{Admit: admitByHello}, func(t *testing.T, p *pair) {
		_, err := p.dialWith(hello("stuck"))
		assert.ErrorIs(t, err, wiresocket.ErrOverloaded)
	})
}

func TestAPersistentClientFetchesAFreshHelloAndEndsAtARefusal(t *testing.T) {
	var fetches atomic.Int32
	server := wiresocket.ServerConfig{Key: newKey(t), Admit: admitByHello}
	client := wiresocket.DialConfig{Persistent: true, GetHello: func(context.Context) ([]byte, error) {
		switch n := fetches.Add(1); n {
		case 2:
			return nil, errors.New("the matchmaker is down")
		case 4:
			return []byte("no"), nil
		default:
			return fmt.Appendf(nil, "yes %d", n), nil
		}
	}}
	setup{link: nearby, client: client, server: server}.run(t, func(t *testing.T, p *pair) {
		ch := reliable(p.client, 1)
		p.restart(server)
		_, err := ch.Recv(p.ctx)
		require.ErrorIs(t, err, wiresocket.ErrReset)
		require.NoError(t, ch.Send(p.ctx, numberedEvent(8, 5)))
		p.server, err = p.listener.Accept(p.ctx)
		require.NoError(t, err)
		assert.Equal(t, "yes 3", string(p.server.Value().(wiresocket.Request).Hello))
		e, err := p.server.Recv(p.ctx)
		require.NoError(t, err)
		assert.Equal(t, 5, numberOf(e), "what was queued has waited for the admission")

		p.restart(server)
		<-p.client.Done()
		require.ErrorAs(t, p.client.Err(), new(*wiresocket.RefusedError))
	})
}

func TestAFailedGetHelloFailsTheFirstDial(t *testing.T) {
	serving(t, wiresocket.ServerConfig{Admit: admitByHello}, func(t *testing.T, p *pair) {
		_, err := p.dialWith(wiresocket.DialConfig{GetHello: func(context.Context) ([]byte, error) { return nil, errors.ErrUnsupported }})
		require.ErrorIs(t, err, errors.ErrUnsupported)
		_, err = p.dialWith(wiresocket.DialConfig{GetHello: func(context.Context) ([]byte, error) { return make([]byte, 5000), nil }})
		require.ErrorContains(t, err, "5000 bytes")
		_, err = p.dialWith(wiresocket.DialConfig{Hello: []byte("stuck"), DialTimeout: time.Second})
		require.ErrorContains(t, err, "had not decided")
		p.expectNoConnection()
	})
}

func TestAFullServerSaysSo(t *testing.T) {
	key := newKey(t)
	setup{link: nearby, client: wiresocket.DialConfig{Key: key}, server: wiresocket.ServerConfig{MaxConns: 1}}.run(t, func(t *testing.T, p *pair) {
		for _, cfg := range []wiresocket.DialConfig{{}, {Key: key}} {
			assert.Equal(t, 2*nearby.Delay, elapsed(func() {
				_, err := p.dialWith(cfg)
				require.ErrorIs(t, err, wiresocket.ErrOverloaded)
			}))
		}
		_, err := p.dialWith(wiresocket.DialConfig{V1Only: true})
		require.ErrorIs(t, err, wiresocket.ErrTimeout, "it would take any response for success")

		before := p.listener.Stats().Refused.TooManyConns
		_, err = p.dialWith(wiresocket.DialConfig{Persistent: true, DialTimeout: time.Minute})
		require.ErrorIs(t, err, wiresocket.ErrOverloaded)
		assert.InDelta(t, 7, p.listener.Stats().Refused.TooManyConns-before, 2, "it backs off")

		time.AfterFunc(3*time.Second, func() { p.client.Abort(wiresocket.Reason{}) })
		_, err = p.dialWith(wiresocket.DialConfig{Persistent: true})
		require.NoError(t, err)
	})
}

func TestOnePortAnswersForSeveralKeys(t *testing.T) {
	old := []wiresocket.PrivateKey{newKey(t), newKey(t)}
	serving(t, wiresocket.ServerConfig{OldKeys: old, Admit: admitByHello}, func(t *testing.T, p *pair) {
		url, err := wiresocket.ParseURL(p.listener.URL())
		require.NoError(t, err)
		for _, url.Key = range []wiresocket.PublicKey{url.Key, old[0].Public(), old[1].Public()} {
			p.client, err = p.clientEnd.Dial(p.ctx, url.String(), wiresocket.DialConfig{Hello: []byte("yes"), RekeyAfterTime: time.Second})
			require.NoError(t, err)
			p.server = p.acceptOne()
			assert.Equal(t, url.Key, p.server.Value().(wiresocket.Request).ServerKey)
			time.Sleep(2 * time.Second)
			p.transfer(1000, 1000)
			assert.Positive(t, p.client.Stats().Rekeys)
		}
	})
}

func TestADialSaysThatThePortIsClosed(t *testing.T) {
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	url := wiresocket.URL{Key: newKey(t).Public(), Host: "127.0.0.1", Port: ln.Addr().Port()}.String()
	cfg := wiresocket.DialConfig{DialTimeout: 400 * time.Millisecond}
	_, err = wiresocket.Dial(t.Context(), url, cfg)
	require.ErrorIs(t, err, wiresocket.ErrTimeout)
	require.NotErrorIs(t, err, wiresocket.ErrPortUnreachable)

	require.NoError(t, ln.Close())
	// A busy machine may not get to ask within a short dial.
	for ; cfg.DialTimeout < time.Minute && !errors.Is(err, wiresocket.ErrPortUnreachable); cfg.DialTimeout *= 4 {
		_, err = wiresocket.Dial(t.Context(), url, cfg)
	}
	require.ErrorIs(t, err, wiresocket.ErrPortUnreachable)
	require.ErrorIs(t, err, wiresocket.ErrTimeout)
}

func TestTheServerLogsEachCauseAtALimitedRate(t *testing.T) {
	var log lockedBuffer
	cfg := wiresocket.ServerConfig{Admit: admitByHello, RequireExtended: true, Logger: slog.New(slog.NewTextHandler(&log, nil))}
	serving(t, cfg, func(t *testing.T, p *pair) {
		url, err := wiresocket.ParseURL(p.listener.URL())
		require.NoError(t, err)
		url.Key = newKey(t).Public()
		for range 200 {
			go func() {
				_, _ = p.clientEnd.Dial(p.ctx, url.String(), wiresocket.DialConfig{DialTimeout: 2 * time.Second})
			}()
		}
		_, _ = p.dialWith(wiresocket.DialConfig{V1Only: true, DialTimeout: time.Second})
		_, _ = p.dialWith(hello("other"))
		late := p.newInitiator(newKey(t)).Init()
		time.Sleep(200 * time.Second)
		p.stranger().ask(late)
		synctest.Wait()
		for _, want := range []string{"another server key", "without the extended profile", "the database's password is wrong", "200 s behind"} {
			assert.Contains(t, log.String(), want)
		}
		assert.Less(t, bytes.Count([]byte(log.String()), []byte("another server key")), 15)
	})
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
