package live

import (
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestARunLogsTheKeysThatItsPeerHas(t *testing.T) {
	var ours, theirs strings.Builder
	synctest.Test(t, func(t *testing.T) {
		var running sync.WaitGroup
		defer running.Wait()
		w := newWorld()
		end := wiresocket.NewEndpoint(w.theirs)
		defer func() { assert.NoError(t, end.Close()) }()
		ln := must(end.Listen(wiresocket.ServerConfig{KeyLog: &theirs}))
		running.Go(func() {
			for conn, err := ln.Accept(t.Context()); err == nil; conn, err = ln.Accept(t.Context()) {
				running.Go(func() { echoAll(t.Context(), conn, &running) })
			}
		})
		match := func(id string) bool { return id == "handshake" || id == extendedChecks[0].id }
		_, err := GradeServer(t.Context(), w.listen, Server{Addr: ln.Addr(), Key: ln.PublicKey()}, Config{KeyLog: &ours, Match: match})
		require.NoError(t, err)
	})
	assert.Contains(t, ours.String(), " v1 ")
	assert.Contains(t, ours.String(), " extended ")
	for line := range strings.Lines(ours.String()) {
		f := strings.Fields(line)
		assert.Contains(t, theirs.String(), strings.Join([]string{f[1], f[2], f[5], f[6], f[3], f[4]}, " "))
	}
}
