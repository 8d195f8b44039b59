package main

import (
	"os"
	"os/signal"
	"syscall"
)

var (
	// hangupsIgnored says that the process was started to ignore SIGHUP, as by nohup.
	hangupsIgnored = signal.Ignored(syscall.SIGHUP)
	// fatalHangups receives SIGHUP for as long as that ends the command.
	fatalHangups = make(chan os.Signal, 1)
)

// takeHangups makes SIGHUP arrive on a channel, and no longer end the command. Windows never sends it.
func takeHangups() (hangups <-chan os.Signal, release func()) {
	c := make(chan os.Signal, 1)
	signal.Notify(c, syscall.SIGHUP)
	signal.Stop(fatalHangups)
	return c, func() { signal.Stop(c) }
}
