package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/reliability"
)

// A congestion is a flag that names a congestion controller.
type congestion string

const (
	defaultCongestion congestion = "default"
	cubicCongestion   congestion = "cubic"
)

func (c *congestion) String() string { return string(*c) }
func (c *congestion) Type() string   { return "string" }

func (c *congestion) Set(text string) error {
	if name := congestion(text); name != defaultCongestion && name != cubicCongestion {
		return errors.New("it must be default or cubic")
	}
	*c = congestion(text)
	return nil
}

// constructor returns the value for the field Congestion of a config.
func (c *congestion) constructor() func() reliability.Congestion {
	if *c == cubicCongestion {
		return reliability.NewCubic
	}
	return reliability.DefaultCongestion
}

func (o *options) addCongestionFlag(cmd *cobra.Command) {
	o.congestion = defaultCongestion
	cmd.Flags().Var(&o.congestion, "congestion", "send with the congestion controller `NAME`: default or cubic")
	names := cobra.FixedCompletions([]string{string(defaultCongestion), string(cubicCongestion)}, cobra.ShellCompDirectiveNoFileComp)
	_ = cmd.RegisterFlagCompletionFunc("congestion", names) // it fails only for a flag that does not exist
}
