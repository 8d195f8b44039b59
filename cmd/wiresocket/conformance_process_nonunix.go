//go:build !unix

package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strconv"
	"syscall"
)

// startFamily does nothing, since this system finds children by their parent.
func startFamily(*exec.Cmd) {}

// killFamily ends a process and its children. Those of one that has exited cannot be found.
func killFamily(p *os.Process) error {
	// The id of a process that was waited for may be another's by now.
	if err := p.Signal(syscall.Signal(0)); errors.Is(err, os.ErrProcessDone) || errors.Is(err, syscall.EINVAL) {
		return os.ErrProcessDone
	}
	ctx, cancel := context.WithTimeout(context.Background(), exitGrace)
	defer cancel()
	if exec.CommandContext(ctx, "taskkill", "/T", "/F", "/PID", strconv.Itoa(p.Pid)).Run() == nil {
		return nil
	}
	return p.Kill()
}
