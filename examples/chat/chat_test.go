package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func open(t *testing.T) (ln *wiresocket.Listener, dial func() *wiresocket.Conn) {
	a, b, _ := simnet.New(1).Pair(simnet.Link{Delay: 10 * time.Millisecond})
	clients, server := wiresocket.NewEndpoint(a), wiresocket.NewEndpoint(b)
	t.Cleanup(func() { assert.NoError(t, errors.Join(clients.Close(), server.Close())) })
	ln, err := server.Listen(wiresocket.ServerConfig{})
	require.NoError(t, err)
	return ln, func() *wiresocket.Conn {
		conn, err := clients.Dial(t.Context(), ln.URL(), wiresocket.DialConfig{})
		require.NoError(t, err)
		return conn
	}
}

func inRoom(t *testing.T, f func(t *testing.T, dial func() *wiresocket.Conn)) {
	synctest.Test(t, func(t *testing.T) {
		ln, dial := open(t)
		served := make(chan error)
		go func() { served <- serve(t.Context(), ln) }()
		f(t, dial)
		require.NoError(t, ln.Close())
		assert.ErrorIs(t, <-served, wiresocket.ErrClosed)
	})
}

// listen joins and says nothing. leave returns what it has heard.
func listen(t *testing.T, conn *wiresocket.Conn) (leave func() string) {
	var heard strings.Builder
	in, typing := io.Pipe()
	done := make(chan error)
	go func() { done <- talk(t.Context(), conn, "a", in, &heard) }()
	time.Sleep(time.Second)
	return func() string {
		time.Sleep(time.Second)
		require.NoError(t, typing.Close())
		require.NoError(t, <-done)
		return heard.String()
	}
}

func TestEverybodyHearsWhatIsSaid(t *testing.T) {
	inRoom(t, func(t *testing.T, dial func() *wiresocket.Conn) {
		leave := listen(t, dial())
		require.NoError(t, talk(t.Context(), dial(), "b", strings.NewReader("hello\n\x1b[2J\n"), io.Discard))
		assert.Equal(t, "a has joined\nb has joined\nb: hello\nb: \ufffd[2J\nb has left\n", leave())
	})
}

func TestWhoeverStopsReadingIsDropped(t *testing.T) {
	inRoom(t, func(t *testing.T, dial func() *wiresocket.Conn) {
		leave := listen(t, dial())
		deaf, loud := dial(), dial()
		go func() {
			for _, err := loud.Recv(t.Context()); err == nil; _, err = loud.Recv(t.Context()) {
				continue
			}
		}()
		require.NoError(t, roomOf(deaf).Send(t.Context(), wiresocket.Event{Type: eventName, Payload: []byte("deaf")}))
		require.NoError(t, roomOf(loud).Send(t.Context(), wiresocket.Event{Type: eventName, Payload: []byte("loud")}))
		for n := range 600 {
			require.NoError(t, roomOf(loud).Send(t.Context(), wiresocket.Event{Type: eventLine, Payload: fmt.Appendf(nil, "%4000d", n)}))
			time.Sleep(10 * time.Millisecond)
		}
		heard := leave()
		assert.ErrorContains(t, deaf.Err(), "too far behind")
		assert.True(t, strings.Contains(heard, "deaf has left\n"))
		assert.Equal(t, 600, strings.Count(heard, "loud: "))
	})
}

func TestTheLastLinesOfWhoeverHasLeftAreHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ln, dial := open(t)
		leave := listen(t, dial())
		require.NoError(t, talk(t.Context(), dial(), "b", strings.NewReader("one\ntwo\n"), io.Discard))
		go func() { _ = serve(t.Context(), ln) }() // as a busy loop would, it gets to b only now
		assert.Contains(t, leave(), "b: one\nb: two\nb has left\n")
	})
}
