//go:build interop

package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPythonAdapter(t *testing.T) {
	script := command(t, "conformance", "--template").succeeds()
	grade := func(script string) *job {
		return command(t, "conformance", "--strict", "--exec", "python3 '"+tempFile(t, script)+"'")
	}
	require.Regexp(t, `\n\d{3,} passed, 0 failed, \d+ not checked\n`, grade(script).succeeds())
	grade(strings.Replace(script, "ACK_BITS = 64", "ACK_BITS = 63", 1)).fails(1, "reliable_receiver.json")
}
