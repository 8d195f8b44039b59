package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheCipherCanBeForced(t *testing.T) {
	t.Parallel()
	offering := command(t, "echo", loopback, "--aes").url()
	for flag, want := range map[string]string{"--aes": "AES-256-GCM", "--cipher=aes": "AES-256-GCM", "--cipher=chacha": "ChaCha20-Poly1305"} {
		assert.Contains(t, command(t, "ping", offering, flag, "--count=1", "--json").succeeds(), want, flag)
	}
	clientsFail(t, "takes only AES-256-GCM, so use --cipher aes\n", command(t, "echo", loopback, "--cipher=aes").url(), "--cipher=chacha")
	clientsFail(t, "does not offer AES-256-GCM, which --cipher aes requires\n", command(t, "echo", loopback, "--cipher=chacha").url(), "--cipher=aes")
}
