package main

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// frames returns what is drawn while a megabyte a second moves for five seconds.
func frames(t *testing.T, total int64) (all []string) {
	synctest.Test(t, func(*testing.T) {
		var p progress
		var screen strings.Builder
		p.total.Store(total)
		stopped := make(chan struct{})
		go func() {
			time.Sleep(time.Second + redrawEvery/2)
			for range 25 {
				p.moved.Add(200_000)
				time.Sleep(redrawEvery)
			}
			close(stopped)
		}()
		p.draw(&screen, stopped, func() int { return 80 })
		all = strings.FieldsFunc(screen.String(), func(r rune) bool { return r == '\r' })
	})
	return all
}

func TestTheBarShowsRateAndTimeLeftAndIsWiped(t *testing.T) {
	all := frames(t, 20e6)
	require.Len(t, all, 26)
	assert.Regexp(t, `^5.00 MB / 20.00 MB \[=+> +\] +25% +1.0\d MB/s +1[45]s left$`, all[24])
	assert.Len(t, all[24], 79)
	assert.Empty(t, strings.TrimSpace(all[25]))
}

func TestWithoutATotalTheBarShowsTheTimeTaken(t *testing.T) {
	assert.Regexp(t, `^5.00 MB +1.0\d MB/s +[45](\.\d)?s *$`, frames(t, 0)[24])
}

func TestOnlyATerminalGetsABar(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := tempFile(t, "")
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		require.NoError(t, err)
		var p progress
		p.moved.Store(1)
		stop := p.show(f)
		time.Sleep(time.Second)
		stop()
		require.NoError(t, f.Close())
		requireOnly(t, path, "")
	})
}

func TestAnOfferTellsTheSizeAndLeavesRoomForMore(t *testing.T) {
	for text, want := range map[string]int64{"": 0, " 42": 42, " 42 more": 42, " -1": 0, " x": 0} {
		size, ok := parseOffer([]byte(transferProtocol + text))
		assert.True(t, ok, text)
		assert.Equal(t, want, size, text)
	}
	_, ok := parseOffer([]byte(transferProtocol + "0 42"))
	assert.False(t, ok)
}

func TestVersionAndCompletion(t *testing.T) {
	for want, args := range map[string][]string{
		"wiresocket version": {"--version"},
		"__start_wiresocket": {"completion", "bash"},
		"receive\t":          {"__complete", "rec"},
		"--rekey-after\t":    {"__complete", "send", "--re"},
	} {
		var out strings.Builder
		assert.Zero(t, run(t.Context(), args, nil, &out, &out))
		assert.Contains(t, out.String(), want)
	}
}

func TestEveryCommandsHelpHasAnExample(t *testing.T) {
	for _, cmd := range rootCommand().Commands() {
		assert.Contains(t, cmd.Example, "wiresocket "+cmd.Name())
	}
}
