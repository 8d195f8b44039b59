package main

import (
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == "serve" {
		main()
		return
	}
	os.Exit(m.Run())
}

// Rates and times are left to real runs: these are too short for them.
func TestShortRunsDeliverTheHonestTransfer(t *testing.T) {
	for _, args := range []string{"junk -d 100ms", "inits -d 100ms", "hoard -cap 16 -peers 10 -d 500ms"} {
		var out strings.Builder
		err := command(strings.Fields(args), &out)
		if !host.Supported {
			require.ErrorContains(t, err, "needs Linux")
			continue
		}
		if err != nil {
			require.ErrorContains(t, err, "targets missed")
		}
		assert.Regexp(t, `(?m)^met +the honest transfer delivered`, out.String(), args)
	}
}

func TestBadArgumentsStartNothing(t *testing.T) {
	for args, want := range map[string]string{
		"": "name a case", "flood": "name a case", "junk 127.0.0.1:9": "unexpected argument", "hoard -cap 0": "must be positive",
	} {
		assert.ErrorContains(t, command(strings.Fields(args), io.Discard), want)
	}
}
