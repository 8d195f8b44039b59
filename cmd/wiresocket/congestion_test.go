package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
)

func TestTheCongestionFlagChoosesTheControllerOfBothConfigs(t *testing.T) {
	for flags, want := range map[string]reliability.Congestion{
		"":                     reliability.DefaultCongestion(),
		"--congestion default": reliability.DefaultCongestion(),
		"--congestion cubic":   reliability.NewCubic(),
	} {
		var o options
		cmd := new(cobra.Command)
		cmd.SetContext(t.Context())
		o.addLinkFlags(cmd, defaultTimeout)
		require.NoError(t, cmd.ParseFlags(strings.Fields(flags)))
		cfg, err := o.dialConfig(cmd)
		require.NoError(t, err)
		assert.IsType(t, want, cfg.Congestion(), flags)
		assert.IsType(t, want, serverConfig(cfg).Congestion(), flags)
	}
}

func TestNetworkCommandsCheckAndCompleteTheCongestionFlag(t *testing.T) {
	for _, name := range []string{"echo", "ping", "send", "receive", "serve", "forward", "demo", "bench"} {
		command(t, name, "--congestion", "reno").fails(2, "default or cubic")
		assert.Contains(t, command(t, "__complete", name, "--congestion", "").succeeds(), "default\ncubic\n")
	}
}

func TestResultsDescribeThePath(t *testing.T) {
	var r benchResult
	out := command(t, "bench", "-d20ms", "--congestion=cubic", "--max-packet-size=900", "--json").succeeds()
	require.NoError(t, json.Unmarshal([]byte(out), &r))
	assert.Equal(t, 900, r.PacketSize)
	assert.Positive(t, r.PacingRate)
	assert.Contains(t, out, `"recent_loss":`)
	assert.Regexp(t, `path +packets of 900 bytes, paced at .+/s, [\d.]+% recent loss`,
		command(t, "bench", "-d20ms", "--max-packet-size=900").succeeds())
}
