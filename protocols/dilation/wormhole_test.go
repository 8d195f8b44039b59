package dilation

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/dilation/internal/testserver"
)

func talk(t *testing.T, a, b *Wormhole) {
	t.Helper()
	near := dial(t, a)
	write(t, near, "ping")
	far := accept(t, b)
	expect(t, far, "ping")
	write(t, far, "pong")
	expect(t, near, "pong")
}

func TestAllocateAndJoin(t *testing.T) {
	server := testserver.Start(t)
	a, err := Allocate(t.Context(), direct(server))
	require.NoError(t, err)
	assert.Regexp(t, `^1-\d{3}-\d{3}$`, a.Code())
	b, err := Join(t.Context(), a.Code(), direct(server))
	require.NoError(t, err)
	talk(t, a, b)
	talk(t, b, a)
	assert.NotEqual(t, a.Stats().Leader, b.Stats().Leader)
	assert.NotZero(t, a.Stats().Verifier)
	assert.Equal(t, a.Stats().Verifier, b.Stats().Verifier)

	require.NoError(t, errors.Join(a.Close(), b.Close()))
	assert.Equal(t, []string{"1", "1"}, server.Seen("release", "nameplate"))
	assert.Equal(t, []string{"happy", "happy"}, server.Seen("close", "mood"))
	assert.ErrorIs(t, a.Wait(t.Context()), net.ErrClosed)
}

func TestEachRoute(t *testing.T) {
	server := testserver.Start(t)
	dialling := Config{Mailbox: server.Mailbox, AppID: appID, NoListen: true}
	unreachable := direct(server)
	unreachable.Relay = server.Relay
	unreachable.Advertise = func(netip.AddrPort) []string { return nil }
	for name, c := range map[string]struct {
		leader, follower Config
		relayed          bool
	}{
		"the Leader dials":           {dialling, direct(server), false},
		"the Follower dials":         {direct(server), dialling, false},
		"the Leader's relay":         {relayed(server), dialling, true},
		"the Follower's relay":       {dialling, relayed(server), true},
		"a listener nobody can dial": {unreachable, dialling, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			leader, follower := pair(t, c.leader, c.follower)
			talk(t, leader, follower)
			assert.True(t, leader.Stats().Leader)
			assert.Equal(t, c.relayed, leader.Stats().Relayed)
		})
	}
}

func TestVersions(t *testing.T) {
	server := testserver.Start(t)
	offering := func(versions ...string) Config {
		cfg := direct(server)
		cfg.Versions = versions
		return cfg
	}
	t.Run("ged has names and no control channel", func(t *testing.T) {
		a, b := pair(t, offering(), offering("1", "ged")) // the Leader's choice counts
		assert.Equal(t, "ged", b.Stats().Version)
		dial(t, a)
		assert.Equal(t, "test", accept(t, b).Name())
		_, err := b.Control(t.Context())
		assert.ErrorIs(t, err, errors.ErrUnsupported)
	})
	t.Run("1 has a control channel and no names", func(t *testing.T) {
		a, b := pair(t, offering(), offering("1"))
		near, err := a.Control(t.Context())
		require.NoError(t, err)
		far, err := b.Control(t.Context())
		require.NoError(t, err)
		write(t, near, "hi")
		require.NoError(t, near.Close())
		dial(t, a)
		assert.Empty(t, accept(t, b).Name())
		expect(t, far, "hi")
		until(t, b, func() bool { return !far.peerClosed })
	})
	t.Run("none in common", func(t *testing.T) {
		code := newCode()
		a, b := join(t, code, leaderSide, offering("ged")), join(t, code, followerSide, offering("1"))
		assert.ErrorIs(t, a.Wait(t.Context()), ErrCannotDilate)
		assert.ErrorIs(t, b.Wait(t.Context()), ErrCannotDilate)
	})
}

func TestAWrongCodeIsFinal(t *testing.T) {
	server := testserver.Start(t)
	for _, w := range []*Wormhole{join(t, "4-right", leaderSide, direct(server)), join(t, "4-wrong", followerSide, direct(server))} {
		assert.ErrorIs(t, w.Wait(t.Context()), ErrWrongCode)
		w.group.Wait() // without Close: nothing is left that could try again
		_, err := w.Dial(t.Context(), "test")
		assert.ErrorIs(t, err, ErrWrongCode)
	}
	assert.ElementsMatch(t, []string{"pake", "pake", "version", "version"}, server.Seen("add", "phase"))
	assert.Equal(t, []string{"scary", "scary"}, server.Seen("close", "mood"))
}

func TestEqualSidesAreAnError(t *testing.T) {
	cfg, code := direct(testserver.Start(t)), newCode()
	join(t, code, leaderSide, cfg)
	assert.ErrorIs(t, join(t, code, leaderSide, cfg).Wait(t.Context()), ErrProtocol)
}

func TestAThirdSideIsRefused(t *testing.T) {
	a, b := directPair(t)
	_, err := Join(t.Context(), a.Code(), a.cfg)
	require.ErrorIs(t, err, ErrRefused)
	assert.ErrorContains(t, err, "crowded")
	talk(t, a, b)
}

func TestWaitingAlone(t *testing.T) {
	server := testserver.Start(t)
	w := join(t, "", leaderSide, direct(server))
	ctx, cancel := context.WithCancel(t.Context())
	go cancel()
	assert.ErrorIs(t, w.Wait(ctx), context.Canceled)
	require.NoError(t, w.Close())
	assert.Equal(t, []string{"lonely"}, server.Seen("close", "mood"))
}

func TestTheMailboxClientReconnects(t *testing.T) {
	// The nameplate is claimed again only while the peer has not been heard.
	for lost, claims := range map[string]int{"open": 3, "add": 3, "release": 2} {
		t.Run(lost, func(t *testing.T) {
			server := testserver.Start(t)
			server.HangUpOn(lost)
			a := join(t, "4-again", leaderSide, direct(server))
			until(t, a, func() bool { return len(server.Seen("add", "phase")) > 0 })
			b := join(t, "4-again", followerSide, direct(server))
			talk(t, a, b)
			server.HangUpOn("add") // the "reconnect"
			cut(t, b)
			talk(t, a, b)
			assert.Len(t, server.Seen("bind", "side"), 4)
			assert.Len(t, server.Seen("claim", "nameplate"), claims)
		})
	}
}

func TestAnUnreachableServerIsAnError(t *testing.T) {
	server := testserver.Start(t)
	server.HangUpOn("bind")
	_, err := Allocate(t.Context(), direct(server))
	assert.ErrorContains(t, err, "mailbox server")
}

func TestBadArgumentsAreNamed(t *testing.T) {
	good := direct(testserver.Start(t))
	for field, spoil := range map[string]func(*Config){
		"Mailbox":       func(c *Config) { c.Mailbox = "" },
		"AppID":         func(c *Config) { c.AppID = "" },
		"Relay":         func(c *Config) { c.Relay = "127.0.0.1" },
		"NoListen":      func(c *Config) { c.NoListen = true },
		"Versions":      func(c *Config) { c.Versions = []string{"2"} },
		"Window":        func(c *Config) { c.Window = 1 },
		"MaxRecordSize": func(c *Config) { c.MaxRecordSize = 1 },
		"PingInterval":  func(c *Config) { c.PingInterval = -1 },
	} {
		cfg := good
		spoil(&cfg)
		_, err := Allocate(t.Context(), cfg)
		assert.ErrorContains(t, err, "Config."+field)
	}
	for _, code := range []string{"", "4", "4-", "-a", "a-b", "4-a b"} {
		_, err := Join(t.Context(), code, good)
		assert.ErrorContains(t, err, "a code is", "%q", code)
	}
}
