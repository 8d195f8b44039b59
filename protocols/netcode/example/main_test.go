package main

import (
	"log"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestEachPlayerJoinsIsGreetedAndLeaves(t *testing.T) {
	defer goleak.VerifyNone(t)
	var out strings.Builder
	require.NoError(t, run(log.New(&out, "", 0)))
	var want []string
	for _, name := range []string{"red", "green", "blue"} {
		want = append(want, "server: "+name+" joined", `player: got "hello, `+name+`"`, "server: "+name+" left")
	}
	assert.ElementsMatch(t, want, strings.Split(strings.TrimSpace(out.String()), "\n"))
}
