package main

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/dilation"
	"github.com/wiresocket-go/stack/protocols/dilation/internal/testserver"
)

func TestEachInputBecomesTheOtherOutput(t *testing.T) {
	cfg := dilation.Config{Mailbox: testserver.Start(t).Mailbox, AppID: "pipe", ListenAddr: netip.MustParseAddrPort("127.0.0.1:0")}
	long := strings.Repeat("0123456789", 300_000)
	var first, second bytes.Buffer
	printed, log := io.Pipe()
	done := make(chan error, 1)
	go func() {
		done <- run(t.Context(), cfg, "", strings.NewReader(long), &first, log)
		_ = log.Close()
	}()
	var code string
	_, err := fmt.Fscanf(printed, "code: %s\n", &code)
	require.NoError(t, err)

	require.NoError(t, run(t.Context(), cfg, code, strings.NewReader("thanks"), &second, io.Discard))
	require.NoError(t, <-done)
	require.Equal(t, "thanks", first.String())
	require.True(t, long == second.String())
}
