package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

const defaultMaxOutage = 10 * time.Minute

// tunnelOptions are the flags that serve and forward share.
type tunnelOptions struct {
	options
	maxOutage time.Duration
}

func (o *tunnelOptions) addTunnelFlags(cmd *cobra.Command, timeoutUsage string) {
	o.addLinkFlags(cmd, defaultTimeout)
	f := cmd.Flags()
	f.DurationVar(&o.maxOutage, "max-outage", defaultMaxOutage, "keep TCP connections through an outage of up to `DURATION`")
	f.Lookup("timeout").Usage = timeoutUsage
	f.Lookup("v1").Hidden = true
}

func (o *tunnelOptions) tunnelConfig(cmd *cobra.Command) (wiresocket.DialConfig, error) {
	if o.v1 {
		return wiresocket.DialConfig{}, usagef("a tunnel needs the extended profile, which --v1 switches off")
	}
	if o.maxOutage < minTimeout {
		return wiresocket.DialConfig{}, usagef("--max-outage is %v, and must be at least %v", o.maxOutage, minTimeout)
	}
	cfg, err := o.dialConfig(cmd)
	cfg.Persistent = true
	cfg.SessionTimeout = min(cfg.SessionTimeout, o.maxOutage)
	return cfg, err
}
