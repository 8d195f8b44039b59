//go:build unix

package main

import (
	"os"
	"os/exec"
	"syscall"
)

// startFamily gives cmd a process group of its own, which its children inherit.
func startFamily(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} }

// killFamily ends the group of a process, even one that has itself exited.
func killFamily(p *os.Process) error { return syscall.Kill(-p.Pid, syscall.SIGKILL) }
